"""The noise level of f: one estimate for the differences, the searches, the diagnosis and the
stopping test. It starts from rounding, and is measured only when something goes wrong.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, sqrt

from cgcore._core.iterate.line cimport Line
from cgcore._core.minimizer.best cimport Best

cdef const double STALE_NOISE = 4  # the factor by which |f| may change before a measurement is repeated


@cython.final
cdef class NoiseLevel:
    def __init__(self, Line line, Best best, double assumed):
        self.line, self.best, self.assumed = line, best, assumed

    cdef void start(self) noexcept nogil:
        self.observed = self.measured = self.terms = 0
        self.measured_at = NAN

    cdef double level(self, double f) noexcept nogil:
        """The error of a value near f. A sum of squares inherits the rounding of its terms."""
        f = fabs(f)
        cdef double rounding = DBL_EPSILON * (f + sqrt(f) * sqrt(self.terms))
        return max(rounding + FINEST_CHANGE * self.terms, self.measured_near(f))

    cdef bint is_measured(self) noexcept nogil:
        return (self.measured_at / STALE_NOISE <= fabs(self.line.f)
                <= self.measured_at * STALE_NOISE)

    cdef void set_measured(self, double noise) noexcept nogil:
        self.measured, self.measured_at = noise, fabs(self.line.f)

    cdef void set_terms(self, double terms) noexcept nogil:
        self.terms = terms
