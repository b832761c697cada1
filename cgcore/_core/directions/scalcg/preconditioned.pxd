cimport cython

from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.directions.scalcg.initial cimport InitialMatrix


@cython.final
cdef class PreconditionedMatrix(InitialMatrix):
    cdef Preconditioner precond
    cdef double *z  # P g at the iterate; lent by the direction

    cdef void attach(self, Preconditioner precond, double *z) noexcept
