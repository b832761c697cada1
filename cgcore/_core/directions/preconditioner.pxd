cimport cython

from cgcore._core.linalg.space cimport Space


@cython.final
cdef class Preconditioner:
    cdef Space space
    cdef object operator
    cdef tuple shape
    cdef const double *diagonal  # the data of `operator`, or NULL if that is a callable

    cdef void apply(self, const double *g, double *out) noexcept nogil
    cdef void call(self, const double *g, double *out) noexcept with gil
    cdef void check(self, double gz, double gg) noexcept nogil
    cdef void refuse(self, double gz, double gg) noexcept with gil
