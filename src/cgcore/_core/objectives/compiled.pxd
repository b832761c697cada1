cimport cython
from libc.stdint cimport intptr_t

from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.objectives.driver cimport Objective

ctypedef double (*Function)(intptr_t n, const double *x, double *g, void *context) noexcept nogil
ctypedef double (*ValueFunction)(intptr_t n, const double *x, void *context) noexcept nogil

cdef struct Alarm:  # rings every SIGNAL_PERIOD
    double last_reading, last_ring
    int calls, until_reading


@cython.final
cdef class Compiled(Objective):
    cdef void *function
    cdef bint takes_gradient  # It is a Function, and not a ValueFunction.
    cdef tuple differences  # as for `Values`, or None if the function's own gradient is used
    cdef void *context
    cdef double *gradient
    cdef object owners
    cdef Alarm alarm
    cdef public bint interrupted  # Ctrl-C has arrived inside the function, which cannot raise.

    cdef bint spin(self, Minimizer minimizer, void *context) noexcept nogil
    cdef int check_interrupt(self) except -1
