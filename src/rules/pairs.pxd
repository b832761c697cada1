cimport cython

from cgcore._core.kernels cimport cg_terms
from cgcore._core.space cimport Space


cdef struct Pair:
    double *d
    double *y
    double step  # s = step d
    double dy
    double dg  # with the gradient at the origin of the line
    double weight  # from the first loop
    double *older_dy  # d'y of each older pair's d with this y, by its slot
    Py_ssize_t slot


@cython.final
cdef class Pairs:
    cdef Pair **order  # `count` pairs, oldest first; then the slot being searched; then free ones
    cdef Py_ssize_t slots, count
    cdef double *trial_dg  # d'g of each pair, with the latest trial's gradient
    cdef cg_terms terms

    cdef Pair *newest(self) noexcept nogil
    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil
    cdef void drop(self, Py_ssize_t index) noexcept nogil
    cdef void keep(self, Py_ssize_t count) noexcept nogil
    cdef cg_terms *directions(self, Py_ssize_t count) noexcept nogil
    cdef cg_terms *first_loop(self, Py_ssize_t listed) noexcept nogil
    cdef double second_loop(self, double theta, const double *yq) noexcept nogil
