cimport cython

from cgcore._core.linalg.reduction cimport Reduction
from cgcore._core.minimizer.minimizer cimport Minimizer
from cgcore._core.minimizer.phases cimport Source


cdef class Objective:
    cdef Source source

    cdef int serve(self, Driver driver) except -1


@cython.final
cdef class Driver:
    cdef readonly Minimizer minimizer
    cdef readonly tuple shape
    cdef Reduction reduction
    cdef object point  # the array of line.v.point, or None if user code may have overwritten it
    cdef object watch

    cdef int reclaim(self) except -1
    cdef int feed(self, double f, double slope, const double *gradient) except -1
    cdef int attend(self) except -1
    cdef object blank(self)
