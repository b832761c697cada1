"""The noise level of f: one estimate for the differences, the searches, the gradient check and the
verification. It starts from rounding, and measurements.pyx measures it when there may be more.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON, FLT_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cgcore._core.iterate cimport Best, Line

# These are the last 8 of the 24 bits of a float32.
cdef const uint64_t LAST_SINGLE_BITS = 0xffULL << 29


@cython.final
cdef class NoiseLevel:
    def __init__(self, Line line, Best best, double assumed):
        self.line, self.best, self.assumed = line, best, assumed

    cdef void start(self) noexcept nogil:
        self.resolved = self.lowest = INFINITY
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

    cdef void set_measured(self, double noise, bint is_sampled) noexcept nogil:
        self.measured, self.measured_at, self.is_sampled = noise, self.line.f, is_sampled

    cdef void set_terms(self, double terms) noexcept nogil:
        self.terms = terms
