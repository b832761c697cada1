cimport cython
from libc.string cimport memcpy

from cgcore._core.linalg.kernels cimport cg_kernels, cg_terms, cg_triangle

cdef struct Conjugation:  # the shares of the pair before it that the newest has to lose
    double of_d, of_y


@cython.final
cdef class Pairs:
    cdef Py_ssize_t slots, count  # count < slots during a search
    cdef int columns

    # Each array holds `count` pairs, oldest first. d and y go on with the slot being searched, and
    # then the free ones.
    cdef double **d
    cdef double **y
    cdef double *step  # s = step d
    cdef double *dg  # with the gradient at the origin of the line
    cdef cg_triangle products  # d_i'y_j for i <= j
    cdef Py_ssize_t slid  # the places that these arrays have moved through their room

    cdef double *trial_dg  # d'g of each pair, with the latest trial's; see measure_box for a box
    cdef double *weights  # from the first loop
    cdef double *work
    cdef cg_terms terms  # valid until the next call that returns it
    cdef const cg_kernels *kernels

    cdef void read_origin(self, const double *products) noexcept nogil
    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil
    cdef void push_masked(self, double step, double dy) noexcept nogil
    cdef void push_measured(self, double dy, const double *older_dy) noexcept nogil
    cdef void conjugate(self, Conjugation shares) noexcept nogil
    cdef void drop(self, Py_ssize_t index) noexcept nogil
    cdef void drop_oldest(self) noexcept nogil
    cdef void rewind(self) noexcept nogil

    cdef inline double dy(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """d_i'y_j, for i <= j."""
        return self.products.entries[j * self.products.stride + i]

    cdef inline void set_dy(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        self.products.entries[j * self.products.stride + i] = value
        self.products.entries[i * self.products.stride + j] = value

    cdef inline void slide(self, Py_ssize_t places) noexcept nogil:
        self.d, self.y = self.d + places, self.y + places
        self.step, self.dg = self.step + places, self.dg + places
        self.products.entries += places * (self.products.stride + 1)
        self.slid += places

    cdef inline void read_trial(self, const double *products, bint masked) noexcept nogil:
        memcpy(self.trial_dg, products, ((1 + masked) * self.count + masked) * sizeof(double))

    cdef inline void exchange_y(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        self.y[i], self.y[j] = self.y[j], self.y[i]

    cdef inline void clear(self) noexcept nogil:
        self.count = 0

    cdef inline void keep(self, Py_ssize_t count) noexcept nogil:
        while self.count > count:
            self.drop_oldest()

    cdef inline cg_terms *directions(self, Py_ssize_t count) noexcept nogil:
        """The d of the oldest `count` pairs, with the weights last computed."""
        self.terms.count, self.terms.vectors = count, <const double **>self.d
        return &self.terms

    cdef inline cg_terms *first_loop(self, Py_ssize_t listed) noexcept nogil:
        """Weigh the pairs so that u = g + sum(weight y). Return the oldest `listed` terms."""
        self.kernels.first_loop(self.count, &self.products, self.dg, self.work, self.weights,
                                self.terms.weights)
        self.terms.count, self.terms.vectors = listed, <const double **>self.y
        return &self.terms

    cdef inline double second_loop(self, double theta, const double *yq) noexcept nogil:
        """Given y'q for theta q = H0 u, weigh the pairs so that -Hg = -theta q + sum(weight d).

        Return g'Hg - theta u'q, a sum of squares.
        """
        return self.kernels.second_loop(self.count, &self.products, self.step, self.weights, theta,
                                        yq, self.work, self.terms.weights)
