cimport cython

from cgcore._core.linalg.bounds cimport Bounds
from cgcore._core.linalg.magnitude cimport Magnitude
from cgcore._core.linalg.space cimport Space


@cython.final
cdef class Box:
    cdef Space space
    cdef object lower, upper  # each a scalar, a vector, or a row of either for each start
    cdef Bounds user, scaled  # both point into those

    cdef void select(self, Py_ssize_t row) noexcept nogil
    cdef void set_units(self, const Magnitude *units) noexcept nogil
    cdef void clip(self, double *x) noexcept nogil
    cdef double feasible_move(self, Py_ssize_t i, double x, double move) noexcept nogil
    cdef bint move_inside(self, double *x) noexcept nogil
