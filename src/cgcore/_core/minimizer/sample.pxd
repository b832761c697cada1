cimport cython

from cgcore._core.minimizer.probe cimport DirectionSet, GradientProbe


@cython.final
cdef class Sample(DirectionSet):
    cdef GradientProbe probe
    cdef Py_ssize_t count, budget  # So many directions have been measured, and so many may be.
    cdef double *residual
    cdef double unresolved  # The residual amounts to so many directions.
    cdef double last_product  # This is the last step times the residual before it.

    cdef void start(self, long long gradients, int vetoes, bint is_warm) noexcept nogil
    cdef void draw_residual(self, int draw) noexcept nogil
    cdef void update_residual(self, double weight, const double *y) noexcept nogil
    cdef double weight_of(self, const double *u) noexcept nogil
