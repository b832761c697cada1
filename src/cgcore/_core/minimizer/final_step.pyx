"""Gathers the method's own matrix for hess_inv="memory", with the last step of the run."""

cimport cython

from cgcore._core.directions.memory cimport Pairs
from cgcore._core.directions.scalcg cimport Scalcg
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport Bounds, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.scale cimport Scale

import numpy as np


@cython.final
cdef class FinalStep:
    """It holds the step to the latest iterate, whenever the run may end there."""

    def __init__(self, Scale scale):
        self.scale, self.line = scale, scale.line

    cdef void forget(self) noexcept nogil:
        self.recorded = False

    cdef bint make_room(self) noexcept with gil:
        try:
            self.s = self.line.space.allocate(2)
            self.y = self.s + self.line.space.stride
        except MemoryError:
            pass  # The run goes on, and its matrix lacks this step.
        return self.s != NULL

    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil:
        """Call it before the vectors move to the accepted trial."""
        cdef const Bounds *box = self.line.space.box
        cdef const double *x = self.line.v.x
        cdef double unit
        cdef Py_ssize_t i
        self.recorded, self.is_newest_pair = self.s != NULL or self.make_room(), is_newest_pair
        if not self.recorded:
            return
        self.line.write(self.s)
        for i in range(self.line.space.n):
            unit = self.scale.unit(i)
            self.s[i] = (self.s[i] - x[i]) * unit
            self.y[i] = (gradient[i] - self.line.v.g[i]) / unit
            if self.s[i] == 0 and not lower_bound(box, i) < x[i] < upper_bound(box, i):
                self.y[i] = 0

    def pair(self):
        """Return that step and its y as rows, or no rows."""
        s, y = np.empty((2, <int>self.recorded, self.line.space.n))
        if self.recorded:
            self.line.space.copy(self.s, data(s))
            self.line.space.copy(self.y, data(y))
        return s, y

    def matrix(self, Scalcg direction):
        """Return the s and the y of each pair as rows, oldest first, and the diagonal that the
        updates start from, but for a factor. All are in the user's units."""
        cdef Pairs pairs = direction.H.pairs
        cdef Space space = self.line.space
        cdef Py_ssize_t i, n = space.n
        cdef Py_ssize_t count = max(0, pairs.count - (self.recorded and self.is_newest_pair))
        s, y = np.empty((2, count + self.recorded, n))
        for i in range(count):
            space.combine(pairs.step[i], pairs.d[i], &NO_TERMS, data(s) + i * n)
            self.scale.multiply(data(s) + i * n, data(s) + i * n)
            self.scale.divide(pairs.y[i], data(y) + i * n)
        if self.recorded:
            space.copy(self.s, data(s) + count * n)
            space.copy(self.y, data(y) + count * n)
        diagonal = np.ones(n)
        direction.H.initial.write_diagonal(data(diagonal))
        for _ in range(2):
            self.scale.multiply(data(diagonal), data(diagonal))
        return s, y, diagonal
