cimport cython

from cgcore._core.directions.memory cimport InitialMatrix, Metric
from cgcore._core.linalg.kernels cimport cg_diagonal, cg_variances


@cython.final
cdef class DiagonalMatrix(InitialMatrix):
    cdef cg_diagonal D  # Its two sums are each divided by their mean.
    cdef double step_total, change_total  # These are n times those means, or 0 before any pair.
    cdef double typical  # This is the typical entry of H, as the last update has found it.
    cdef bint in_use
    cdef double advantage  # This is a running mean of the log of I's misfit over that of D.
    cdef long long updates, since_update  # The second counts restarts.
    cdef Metric products  # These are the latest trial's, in D.
    cdef double dBd
    cdef bint update_is_due  # The coming restart will make one, which costs a third of its time.
    cdef bint is_updating  # The next scaling pass has to make the update below.
    cdef cg_variances update

    cdef void restore(self, const double *entries) noexcept nogil
    cdef void set_dead_zone(self) noexcept nogil
