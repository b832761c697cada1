"""Foresees the verdict, so that a run without a tolerance proposes to stop at the right time.

A small problem goes by the decrease that its next step promises, since its verification measures
the whole Hessian. A few probes say little about a large problem, so that also goes by its own rate
of convergence, which is part of the evidence.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.minimizer.verdict cimport Evidence

# The rate is read from two windows at the end of the run. Each has one in so many of its
# iterations, and at least the second number.
cdef const long long WINDOW_SHARE = 10, SHORTEST_WINDOW = 2
# This share of the earlier window's gain counts too. Without it, one large run in 99 pauses on a
# plateau and leaves 1.3e-6 of f; with it, none leaves over 7.4e-7.
cdef const double EARLIER_SHARE = 0.2
cdef const double TREND_SHARE = 0.3  # A point is proposed once this share of what matters is left.
cdef const double PUT_OFF = 1e-4  # The same proposal is made again at this share of its promise.


@cython.final
cdef class Forecast:
    def __init__(self, Py_ssize_t variables):
        self.variables = variables

    cdef void start(self, double fatol) noexcept nogil:
        """Until its curvature has been measured, f is taken to vary by no less than its size."""
        self.expected.fatol, self.expected.variation, self.is_measured = fatol, INFINITY, False
        self.expected.iterations, self.high_f = 0, -INFINITY
        self.forget_history()

    cdef void forget_history(self) noexcept nogil:
        """The run's rate so far says nothing of what it will do in new units."""
        self.count, self.stride, self.ceiling = 0, 1, INFINITY

    cdef void put_off(self, double promise) noexcept nogil:
        """A point whose next step has this promise is being verified."""
        self.ceiling = PUT_OFF * clamp(promise, 0, DBL_MAX)

    cdef void note_veto(self) noexcept nogil:
        self.ceiling = INFINITY

    cdef void thin_out(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(MARKS // 2):
            self.marks[i] = self.marks[2 * i]
        self.stride *= 2

    cdef double trend(self) noexcept nogil:
        """Return the decrease that is left, if the run goes on converging as it has lately.

        That is at least the gain of the last window. If the gain shrinks slowly from one window to
        the next, it is the sum of that geometric series. If it does not shrink, each variable may
        still hold as much as an iteration has gained.
        """
        cdef long long last = self.count - 1, window = max(SHORTEST_WINDOW, last // WINDOW_SHARE)
        if last <= 2 * window:  # The first step may gain far more than the rest.
            return INFINITY
        cdef double middle = self.marks[(last - window) // self.stride]
        cdef double earlier = fabs(self.marks[(last - 2 * window) // self.stride] - middle)
        cdef double later = fabs(middle - self.expected.f)
        cdef double series = later / (earlier - later) if later < earlier else INFINITY
        cdef double most = max(1.0, <double>self.variables / window)
        return (EARLIER_SHARE * earlier + later) * clamp(series, 1, most)

    cdef bint has_converged(self) noexcept nogil:
        return self.trend() <= self.least(TREND_SHARE)

    cdef void estimate_variation(self, double variation) noexcept nogil:
        """The method's own matrix shows roughly how much f varies, before any probe has."""
        if not self.is_measured and variation > 0:
            self.expected.variation = variation

    cdef void note_evidence(self, const Evidence *evidence) noexcept nogil:
        """A verification has not ended the run. The next proposal goes by what it has measured."""
        self.expected.variation, self.expected.terms = evidence.variation, evidence.terms
        self.expected.span, self.is_measured, self.high_f = evidence.span, True, evidence.f
