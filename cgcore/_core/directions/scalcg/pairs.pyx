"""The correction pairs (s, y), and the two loops of BFGS on their dot products alone.

A pair stores the direction d rather than s = step d, and is built in place: the search runs
along a free slot's d, so accepting a step copies nothing. With the products d_i'y_j cached,
applying the whole memory takes two rounds of sums at any depth.

The products lie in the order of the pairs, so that the loops in simd/two_loop.h vectorise. To drop
the oldest pair, the arrays slide one place through their room.
"""

cimport cython
from libc.string cimport memcpy, memmove, memset

from cgcore._core.linalg.kernels cimport CG_WIDEST
from cgcore._core.linalg.space cimport Space

cdef const Py_ssize_t SLACK = 32  # places, after which the arrays are moved back


@cython.final
cdef class Pairs:
    def __init__(self, Space space, slots, int columns):
        """`columns` is 2, or 3 to leave room for one more vector after each y."""
        cdef double *vectors = space.allocate(columns * slots)
        places = ((slots + SLACK) // CG_WIDEST + 2) * CG_WIDEST
        room = places * (slots + 10)
        cdef double *numbers = <double *>space.reserve(room)
        cdef Py_ssize_t i, length = places
        memset(numbers, 0, <size_t>room * sizeof(double))
        self.slots, self.columns, self.kernels = slots, columns, space.kernels
        self.d, self.y = <double **>numbers, <double **>(numbers + length)
        self.step, self.dg = numbers + 2 * length, numbers + 3 * length
        self.weights, self.terms.weights = numbers + 4 * length, numbers + 5 * length
        self.work, self.trial_dg = numbers + 6 * length, numbers + 7 * length
        self.products.entries, self.products.stride = numbers + 9 * length, self.slots
        for i in range(self.slots):
            self.d[i] = vectors + columns * i * space.stride
            self.y[i] = self.d[i] + space.stride

    cdef void read_origin(self, const double *products) noexcept nogil:
        memcpy(self.dg, products, self.count * sizeof(double))

    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil:
        """Add the slot just searched. The next origin has the gradient g + reach y."""
        cdef Py_ssize_t i, new = self.count
        cdef double product
        for i in range(new):
            product = self.trial_dg[i] - self.dg[i]
            self.set_dy(i, new, product)
            self.dg[i] = self.trial_dg[i] + reach * product
        self.set_dy(new, new, dy)
        self.step[new], self.dg[new], self.count = step, gd + reach * dy, new + 1

    cdef void push_masked(self, double step, double dy) noexcept nogil:
        """Within a box, y is no difference of masked gradients, so its products are measured."""
        cdef Py_ssize_t new = self.count
        self.read_origin(self.trial_dg)
        self.push_measured(dy, self.trial_dg + new)
        self.step[new], self.dg[new] = step, self.trial_dg[2 * new]

    cdef void push_measured(self, double dy, const double *older_dy) noexcept nogil:
        """Add a slot that holds s itself. `read_origin` has to follow."""
        cdef Py_ssize_t i, new = self.count
        for i in range(new):
            self.set_dy(i, new, older_dy[i])
        self.set_dy(new, new, dy)
        self.step[new], self.count = 1, new + 1

    cdef void conjugate(self, Conjugation shares) noexcept nogil:
        """Change the products of the newest pair. Its vectors are the caller's to change."""
        cdef Py_ssize_t i, new = self.count - 1, old = self.count - 2
        for i in range(old):
            self.set_dy(i, new, self.dy(i, new) - shares.of_y * self.dy(i, old))
        self.set_dy(old, new, 0)
        self.set_dy(new, new, self.dy(new, new) - shares.of_d * shares.of_y * self.dy(old, old))
        self.dg[new] -= shares.of_d * self.dg[old]

    cdef void drop(self, Py_ssize_t index) noexcept nogil:
        """Its slot is the next to be searched, being the likeliest to be in cache."""
        if index == 0:
            self.drop_oldest()
            return
        cdef double *d = self.d[index]
        cdef double *y = self.y[index]
        cdef Py_ssize_t i, j
        self.count -= 1
        for j in range(index, self.count):
            self.d[j], self.y[j] = self.d[j + 1], self.y[j + 1]
            self.step[j], self.dg[j] = self.step[j + 1], self.dg[j + 1]
            for i in range(j + 1):
                self.set_dy(i, j, self.dy(i + (i >= index), j + 1))
        self.d[self.count], self.y[self.count] = d, y

    cdef void drop_oldest(self) noexcept nogil:
        if self.slid == SLACK:
            self.rewind()
        self.d[self.slots], self.y[self.slots] = self.d[self.count], self.y[self.count]
        self.d[self.count], self.y[self.count] = self.d[0], self.y[0]
        self.count -= 1
        self.slide(1)

    cdef void rewind(self) noexcept nogil:
        cdef Py_ssize_t size = self.slots * sizeof(double)
        self.slide(-SLACK)
        memmove(self.d, self.d + SLACK, self.slots * sizeof(double *))
        memmove(self.y, self.y + SLACK, self.slots * sizeof(double *))
        memmove(self.step, self.step + SLACK, size)
        memmove(self.dg, self.dg + SLACK, size)
        memmove(self.products.entries, self.products.entries + SLACK * (self.slots + 1),
                self.count * size)
