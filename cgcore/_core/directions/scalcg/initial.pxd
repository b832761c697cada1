from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.kernels cimport cg_scaling, cg_terms, cg_wanted
from cgcore._core.linalg.space cimport Space

cdef struct Metric:  # products in the initial matrix, without its theta
    double gg, gy, yy


cdef class InitialMatrix:
    cdef Line line
    cdef Space space
    cdef bint anticipates  # theta is (24) rather than (19)

    cdef void forget(self) noexcept nogil
    cdef bint may_be_held(self) noexcept nogil
    cdef cg_wanted wanted(self, bint conjugacy, bint may_restart) noexcept nogil
    cdef void read(self) noexcept nogil
    cdef Metric metric(self, const double **gradient) noexcept nogil
    cdef double theta(self, Metric m) noexcept nogil
    cdef void write_diagonal(self, double *out) noexcept nogil
    cdef void multiply(self, double *v) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void apply(self, cg_scaling *job, const cg_terms *older) noexcept nogil
