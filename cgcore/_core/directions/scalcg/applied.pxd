cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.initial cimport InitialMatrix


@cython.final
cdef class AppliedMatrix(InitialMatrix):
    cdef Preconditioner precond
    cdef double *z  # lent by the direction
    cdef double size  # theta, which `apply` includes in q
    cdef double ys  # of the step just taken; 0 once `size` has been set from it

    cdef void attach(self, Preconditioner precond, double *z) noexcept
    cdef void reset(self) noexcept nogil
