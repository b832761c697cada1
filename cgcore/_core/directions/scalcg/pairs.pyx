"""The correction pairs (s, y), and the two loops of BFGS on their dot products alone.

A pair stores the direction d rather than s = step d, and is built in place: the search runs
along a free slot's d, so accepting a step copies nothing. With the products d_i'y_j cached,
applying the whole memory takes two rounds of sums at any depth.
"""

cimport cython

from cgcore._core.linalg.kernels cimport cg_terms
from cgcore._core.linalg.space cimport Space


@cython.final
cdef class Pairs:
    def __init__(self, Space space, slots, int columns):
        """`columns` is 2, or 3 to leave room for one more vector after each y."""
        cdef double *vectors = space.allocate(columns * slots)
        cdef double *numbers = <double *>space.reserve(slots * (slots + 5 + sizeof(Pair) // 8 + 1))
        cdef Py_ssize_t i
        self.slots, self.columns = slots, columns
        self.trial_dg = numbers
        numbers += self.slots
        self.terms.weights = numbers + self.slots
        self.terms.vectors = <const double **>(numbers + 2 * self.slots)
        self.order = <Pair **>(numbers + 3 * self.slots)
        cdef double *products = numbers + 4 * self.slots
        cdef Pair *pairs = <Pair *>(products + self.slots * self.slots)
        for i in range(self.slots):
            self.order[i] = pairs + i
            pairs[i].slot = i
            pairs[i].d = vectors + columns * i * space.stride
            pairs[i].y = pairs[i].d + space.stride
            pairs[i].older_dy = products + i * self.slots

    cdef void read_origin(self, const double *products) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.order[i].dg = products[i]

    cdef void push(self, double step, double gd, double dy, double reach) noexcept nogil:
        """Add the slot just searched. The next origin has the gradient g + reach y."""
        cdef Pair *new = self.order[self.count]
        cdef Pair *old
        cdef Py_ssize_t i
        for i in range(self.count):
            old = self.order[i]
            new.older_dy[old.slot] = self.trial_dg[i] - old.dg
            old.dg = self.trial_dg[i] + reach * new.older_dy[old.slot]
        new.step, new.dy, new.dg = step, dy, gd + reach * dy
        self.count += 1

    cdef void push_masked(self, double step, double dy) noexcept nogil:
        """Within a box, y is no difference of masked gradients, so its products are measured."""
        cdef Pair *new = self.order[self.count]
        cdef Py_ssize_t i
        for i in range(self.count):
            self.order[i].dg = self.trial_dg[i]
            new.older_dy[self.order[i].slot] = self.trial_dg[self.count + i]
        new.step, new.dy, new.dg = step, dy, self.trial_dg[2 * self.count]
        self.count += 1

    cdef void push_measured(self, double dy, const double *older_dy) noexcept nogil:
        """Add a slot that holds s itself. `read_origin` has to follow."""
        cdef Pair *new = self.order[self.count]
        cdef Py_ssize_t i
        for i in range(self.count):
            new.older_dy[self.order[i].slot] = older_dy[i]
        new.step, new.dy = 1, dy
        self.count += 1

    cdef void conjugate(self, Conjugation shares) noexcept nogil:
        """Change the products of the newest pair. Its vectors are the caller's to change."""
        cdef Pair *new = self.order[self.count - 1]
        cdef Pair *old = self.order[self.count - 2]
        cdef Py_ssize_t i, slot
        for i in range(self.count - 2):
            slot = self.order[i].slot
            new.older_dy[slot] -= shares.of_y * old.older_dy[slot]
        new.older_dy[old.slot] = 0
        new.dy -= shares.of_d * shares.of_y * old.dy
        new.dg -= shares.of_d * old.dg

    cdef void drop(self, Py_ssize_t index) noexcept nogil:
        """Its slot is the next to be searched, being the likeliest to be in cache."""
        cdef Pair *dropped = self.order[index]
        cdef Py_ssize_t i
        self.count -= 1
        for i in range(index, self.count):
            self.order[i] = self.order[i + 1]
        self.order[self.count] = dropped

    cdef void keep(self, Py_ssize_t count) noexcept nogil:
        while self.count > count:
            self.drop(0)

    cdef cg_terms *first_loop(self, Py_ssize_t listed) noexcept nogil:
        """Weigh the pairs so that u = g + sum(weight y). Return the oldest `listed` terms."""
        cdef double *du = self.terms.weights
        cdef Pair *pair
        cdef double weight
        cdef Py_ssize_t i, j
        for i in range(self.count):
            du[i] = self.order[i].dg
        for j in range(self.count - 1, -1, -1):
            pair = self.order[j]
            weight = -du[j] / pair.dy
            for i in range(j):
                du[i] += weight * pair.older_dy[self.order[i].slot]
            du[j] = pair.weight = weight
            self.terms.vectors[j] = pair.y
        self.terms.count = listed
        return &self.terms

    cdef double second_loop(self, double theta, const double *yq) noexcept nogil:
        """Given y'q for theta q = H0 u, weigh the pairs so that -Hg = -theta q + sum(weight d).

        Return g'Hg - theta u'q, a sum of squares.
        """
        cdef double *weights = self.terms.weights
        cdef double weight, squares = 0
        cdef Pair *pair
        cdef Py_ssize_t i, j
        for j in range(self.count):
            weights[j] = theta * yq[j]
        for i in range(self.count):
            pair = self.order[i]
            weights[i] = weight = pair.step * pair.weight + weights[i] / pair.dy
            for j in range(i + 1, self.count):
                weights[j] -= weight * self.order[j].older_dy[pair.slot]
            squares += (pair.step * pair.weight) * (pair.weight * pair.dy)
        return squares
