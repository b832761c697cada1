cimport cython

from cgcore._core.line cimport Line
from cgcore._core.searches.diagnosis cimport Diagnosis


cdef extern from "clock.h" nogil:
    double cg_clock()

cdef enum Reason:  # cgcore.Reason has the same values
    RUNNING
    GTOL
    FTOL
    MAXITER
    MAXFUN
    MAXTIME
    PRECISION
    BAD_GRADIENT
    UNBOUNDED
    NOT_FINITE
    CALLBACK
    EXCEPTION  # never reported: the driver raises it


@cython.final
cdef class Stopping:
    cdef readonly double gtol, norm, ftol, maxfun, maxiter, maxtime
    cdef bint scale_gtol
    cdef double deadline
    cdef double start_f, start_largest
    cdef double progress_f, progress_largest
    cdef readonly long long progress_nit
    cdef bint saw_minus_infinity

    cdef void start_clock(self) noexcept nogil
    cdef bint out_of_time(self) noexcept nogil
    cdef double threshold(self, double f) noexcept nogil
    cdef bint may_pass(self, double f, double largest, double gg) noexcept nogil
    cdef bint passes(self, Line line, const double *gradient) noexcept nogil
    cdef Reason after_step(self, Line line, bint searched, long long nit,
                           double noise) noexcept nogil
    cdef bint stalled(self, long long nit) noexcept nogil
    cdef bint unbounded(self, Line line) noexcept nogil
    cdef Reason explain(self, Line line, Diagnosis diagnosis) noexcept nogil
