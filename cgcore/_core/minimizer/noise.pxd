cimport cython
from libc.math cimport INFINITY, fabs

from cgcore._core.iterate.line cimport Line
from cgcore._core.minimizer.best cimport Best

cdef extern from *:
    const double MOST_NOISE "1e-5"  # of f: a search does not put a larger rise down to noise
    const double CANCELLATION "1e-14"  # of f at the start, that may be left in an f near 0
    const double NOISE_MARGIN "4.0"  # the level over the largest rise seen
    # The change of f over the size of x, times this, is the least noise: a dozen digits fix x.
    const double FINEST_CHANGE "1e-26"


@cython.final
cdef class NoiseLevel:
    cdef Line line
    cdef Best best
    cdef double assumed  # the relative noise that searches allow for; 0 trusts every digit
    cdef double observed  # the absolute noise that searches have shown
    cdef double measured, measured_at  # by a difference table, and |f| there; NaN before one
    cdef double terms  # the size of the terms that cancel in f: the largest curvature_i x_i^2

    cdef void start(self) noexcept nogil
    cdef double level(self, double f) noexcept nogil
    cdef bint is_measured(self) noexcept nogil
    cdef void set_measured(self, double noise) noexcept nogil
    cdef void set_terms(self, double terms) noexcept nogil

    cdef inline double measured_near(self, double f) noexcept nogil:
        """Noise is taken to fall with |f|, until a failure shows that it has not."""
        f = fabs(f)
        return self.measured * (f / self.measured_at) if f < self.measured_at else self.measured

    cdef inline double most(self) noexcept nogil:
        if not self.assumed:
            return 0
        return MOST_NOISE * fabs(self.line.f) + CANCELLATION * fabs(self.best.start_f)

    cdef inline double seen(self) noexcept nogil:
        return min(max(self.observed, self.measured_near(self.line.f)), self.most())

    cdef inline double allowance(self) noexcept nogil:
        """The change of f that a search disregards."""
        return max(self.assumed * fabs(self.line.f), self.seen())

    cdef inline double ceiling(self) noexcept nogil:
        return self.best.least_f + self.allowance() if self.assumed else -INFINITY

    cdef inline bint learns_from(self, double scatter) noexcept nogil:
        """Whether a search has met more noise than it was told of. Later ones will know."""
        if not self.observed < scatter <= self.most() / NOISE_MARGIN:
            return False
        self.observed = NOISE_MARGIN * scatter
        return True
