cimport cython
from libc.string cimport memcpy

from cgcore._core.directions.direction cimport Preconditioner
from cgcore._core.iterate cimport Line
from cgcore._core.linalg.kernels cimport cg_kernels, cg_scaling, cg_terms, cg_triangle, cg_wanted
from cgcore._core.linalg.space cimport Space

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


cdef Conjugation conjugation(Pairs pairs, double d_y0) noexcept nogil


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
    cdef double revise(self, double theta) noexcept nogil


@cython.final
cdef class PreconditionedMatrix(InitialMatrix):
    cdef Preconditioner precond
    cdef double *z  # P g at the iterate; lent by the direction

    cdef void attach(self, Preconditioner precond, double *z) noexcept


@cython.final
cdef class AppliedMatrix(InitialMatrix):
    cdef Preconditioner precond
    cdef double *z  # lent by the direction
    cdef double size  # theta, which `apply` includes in q
    cdef double ys  # of the step just taken; 0 once `size` has been set from it

    cdef void attach(self, Preconditioner precond, double *z) noexcept
    cdef void reset(self) noexcept nogil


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
