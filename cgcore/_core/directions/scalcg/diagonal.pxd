cimport cython

from cgcore._core.directions.scalcg.initial cimport InitialMatrix, Metric
from cgcore._core.linalg.kernels cimport cg_scaling


@cython.final
cdef class DiagonalMatrix(InitialMatrix):
    cdef double *B  # positive
    cdef bint in_use
    cdef double advantage  # the log of the identity's misfit over that of D, averaged
    cdef long long updates, since_update  # the second counts restarts
    cdef Metric products  # of the latest trial, in D
    cdef double dBd
    cdef bint update_is_due  # at the coming restart; an update costs a third of its time
    cdef cg_scaling update  # the coefficients of one that the next pass has to make

    cdef void restore(self, const double *inverse) noexcept nogil
