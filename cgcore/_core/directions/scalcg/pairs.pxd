cimport cython
from libc.string cimport memcpy

from cgcore._core.linalg.kernels cimport cg_terms

cdef struct Pair:
    double *d
    double *y
    double step  # s = step d
    double dy
    double dg  # with the gradient at the origin of the line
    double weight  # from the first loop
    double *older_dy  # d'y of each older pair's d with this y, by its slot
    Py_ssize_t slot

cdef struct Conjugation:  # the shares of the pair before it that the newest has to lose
    double of_d, of_y


@cython.final
cdef class Pairs:
    cdef Pair **order  # `count` pairs, oldest first; then the slot being searched; then free ones
    cdef Py_ssize_t slots, count  # count < slots during a search
    cdef int columns
    cdef double *trial_dg  # d'g of each pair, with the latest trial's; see measure_box for a box
    cdef cg_terms terms  # valid until the next call that returns it

    cdef void read_origin(self, const double *products) noexcept nogil
    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil
    cdef void push_masked(self, double step, double dy) noexcept nogil
    cdef void push_measured(self, double dy, const double *older_dy) noexcept nogil
    cdef void conjugate(self, Conjugation shares) noexcept nogil
    cdef void drop(self, Py_ssize_t index) noexcept nogil
    cdef void keep(self, Py_ssize_t count) noexcept nogil
    cdef cg_terms *first_loop(self, Py_ssize_t listed) noexcept nogil
    cdef double second_loop(self, double theta, const double *yq) noexcept nogil

    cdef inline Pair *newest(self) noexcept nogil:
        return self.order[self.count - 1]

    cdef inline void read_trial(self, const double *products, bint masked) noexcept nogil:
        memcpy(self.trial_dg, products, ((1 + masked) * self.count + masked) * sizeof(double))

    cdef inline void exchange_y(self, Pair *a, Pair *b) noexcept nogil:
        a.y, b.y = b.y, a.y

    cdef inline void clear(self) noexcept nogil:
        self.count = 0

    cdef inline cg_terms *directions(self, Py_ssize_t count) noexcept nogil:
        """The d of the oldest `count` pairs, with the weights last computed."""
        cdef Py_ssize_t i
        self.terms.count = count
        for i in range(count):
            self.terms.vectors[i] = self.order[i].d
        return &self.terms
