cimport cython

from cgcore._core.directions.scalcg.initial cimport InitialMatrix
from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pairs
from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.kernels cimport cg_terms, cg_wanted
from cgcore._core.linalg.space cimport Space


@cython.final
cdef class BfgsMatrix:
    cdef Line line
    cdef Space space
    cdef InitialMatrix initial
    cdef Pairs pairs
    cdef double theta  # of H0
    cdef bint deferred  # the latest trial lacks its products with the pairs and with H0
    cdef double d_y0  # the product of the line's d with the newest y; measured only in a box
    cdef Conjugation pending  # made in the products of the newest pair, but not in its vectors
    cdef double origin_largest, origin_gg  # of the gradient at a predicted origin

    cdef void forget(self) noexcept nogil
    cdef void lend_free_slot(self) noexcept nogil
    cdef void measure(self, const double *gradient, cg_wanted wanted) noexcept nogil
    cdef void measure_fully(self, const double *gradient, cg_wanted wanted) noexcept nogil
    cdef double *last_sum(self) noexcept nogil
    cdef bint looks_steep(self, double f) noexcept nogil
    cdef void read(self) noexcept nogil
    cdef void complete(self, const double *gradient, cg_wanted wanted) noexcept nogil
    cdef void push(self, double curvature, double reach) noexcept nogil
    cdef void push_measured(self, const double *s, const double *y, double sy) noexcept nogil
    cdef double *vacate(self) noexcept nogil
    cdef void gather(self, const double *u, const cg_terms *terms) noexcept nogil
    cdef void step_for(self, const double *u, double *out) noexcept nogil
    cdef bint conjugate(self) noexcept nogil
    cdef void start_from(self, InitialMatrix initial, double theta) noexcept
    cdef void rebuild(self, double theta, Py_ssize_t count) noexcept nogil
    cdef void replace_update(self, Py_ssize_t held) noexcept nogil
    cdef void descend_afresh(self) noexcept nogil
    cdef void descend(self, const double *gradient, double reach, double step,
                      bint keeps_oldest) noexcept nogil
    cdef void conjugate_vectors(self, Py_ssize_t new, Py_ssize_t old) noexcept nogil
