cimport cython

from cgcore._core.machine cimport Machine, Source


cdef class Driver


cdef class Objective:
    cdef Source source

    cdef int serve(self, Driver driver) except -1


@cython.final
cdef class Driver:
    cdef readonly Machine machine
    cdef readonly tuple shape
    cdef object point, watch

    cdef int reclaim(self) except -1
    cdef int feed(self, double f, double slope, const double *gradient) except -1
    cdef int attend(self) except -1
    cdef object blank(self)
    cdef object copy_of(self, const double *vector)
