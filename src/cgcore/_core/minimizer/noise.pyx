"""The noise level of f: one estimate for the differences, the searches, the gradient check and the
verification. It starts from rounding, and noise_table.pyx measures it when that may not be all.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON, FLT_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cgcore._core.iterate cimport Best, Line
from cgcore._core.linalg.bounds cimport clamp

# Rounding x changes f by epsilon^2 times its terms. Where f is near 0 that counts many times,
# so that a dozen digits fix x, but only while it stays negligible: beside a wall it would not.
cdef const double MANY_ROUNDINGS = 2e5
cdef const double NEGLIGIBLE = 1e-14  # of f at the start
cdef const uint64_t LAST_SINGLE_BITS = 0xffULL << 29  # the last 8 of the 24 bits of a float32
# Noise levels, within which f has to stay for a measurement to hold.
cdef const double SAME_PLACE = 10


@cython.final
cdef class NoiseLevel:
    def __init__(self, Line line, Best best, double assumed):
        self.line, self.best, self.assumed = line, best, assumed

    cdef void start(self) noexcept nogil:
        self.resolved = INFINITY
        self.observed = self.measured = self.terms = 0
        self.measured_at, self.is_sampled, self.may_be_single = NAN, False, self.assumed != 0
        self.line.set_epsilon(DBL_EPSILON)

    cdef void note_single(self, double f) noexcept nogil:
        """f is in float32 if every value fits one, and some value needs most of its bits."""
        cdef uint64_t bits
        memcpy(&bits, &f, sizeof(double))
        if not isfinite(f):
            return
        if fabs(f) > FLT_MAX or <float>f != f:
            self.may_be_single = False
            self.line.set_epsilon(DBL_EPSILON)
        elif bits & LAST_SINGLE_BITS:
            self.line.set_epsilon(FLT_EPSILON)

    cdef double rounding(self, double f) noexcept nogil:
        """A sum of squares inherits the rounding of its terms."""
        cdef double least = self.line.epsilon * self.line.epsilon * self.terms
        f = fabs(f)
        return self.line.epsilon * (f + sqrt(f) * sqrt(self.terms)) + clamp(
            NEGLIGIBLE * fabs(self.best.start_f), least, MANY_ROUNDINGS * least)

    cdef double here(self, double f) noexcept nogil:
        """The level that a verdict may rest on: nothing guessed, or measured somewhere else."""
        return max(self.line.epsilon * fabs(f) + self.rounding(0),
                   self.measured if self.is_measured() else 0)

    cdef bint is_measured(self) noexcept nogil:
        return fabs(self.line.f - self.measured_at) <= SAME_PLACE * max(
            self.measured, self.rounding(self.line.f))

    cdef void set_measured(self, double noise, bint is_sampled) noexcept nogil:
        self.measured, self.measured_at, self.is_sampled = noise, self.line.f, is_sampled

    cdef void set_terms(self, double terms) noexcept nogil:
        self.terms = terms
