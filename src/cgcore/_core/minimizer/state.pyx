"""What a run has learnt, as plain vectors: for a checkpoint, and for a dense hess_inv.

It goes one vector at a time, to spare memory. Pairs and matrices are in the scaled variables.
"""

cimport cython
from libc.math cimport INFINITY

from cgcore._core.directions.diagonal cimport DiagonalMatrix
from cgcore._core.directions.direction cimport Curvatures
from cgcore._core.directions.scalcg cimport Scalcg
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.linalg.magnitude cimport unpack
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.scale cimport Scale

import numpy as np


@cython.final
cdef class Learnt:
    cdef Minimizer minimizer
    cdef Scalcg scalcg  # It is None for any other direction.
    cdef Py_ssize_t n

    def __init__(self, Minimizer minimizer):
        self.minimizer, self.n = minimizer, minimizer.space.n
        if isinstance(minimizer.direction, Scalcg):
            self.scalcg = minimizer.direction

    def numbers(self):
        """f at the start, the change of f that is noise, theta, and the count of pairs and rows."""
        cdef bint has_pairs = self.scalcg is not None
        return (self.minimizer.best.start_f, self.minimizer.noise.allowance(),
                self.scalcg.H.theta if has_pairs else 1.0,
                self.scalcg.H.pairs.count if has_pairs else 0,
                self.n if self.has_matrix() else 0)

    cdef bint has_matrix(self):
        row = np.empty(self.n if self.scalcg is None else 0)
        return self.minimizer.direction.write_row(0, data(row))

    def vector(self, str name, Py_ssize_t row=0):
        cdef Scale scale = self.minimizer.scale
        cdef Py_ssize_t i
        array = np.ones(self.n)
        cdef double *out = data(array)
        if name == "units":
            scale.multiply(out, out)
        elif name == "sizes" or name == "peaks":
            for i in range(self.n):
                out[i] = 0 if scale.sizes == NULL else unpack(
                    scale.sizes[i] if name == "sizes" else scale.peaks[i])
        elif name == "diagonal" and self.scalcg is not None:
            self.scalcg.H.initial.write_diagonal(out)
        elif name == "s":
            scale.space.combine(self.scalcg.H.pairs.step[row],
                                self.scalcg.H.pairs.d[row],
                                &NO_TERMS, out)
        elif name == "y":
            scale.space.copy(self.scalcg.H.pairs.y[row], out)
        elif name == "matrix":
            self.minimizer.direction.write_row(row, out)
        return array

    def inverse_hessian(self):
        """Return the dense matrix, in the user's units."""
        units, matrix = self.vector("units"), np.eye(self.n)
        for row in range(self.n if self.has_matrix() else 0):
            matrix[row] = units[row] * self.vector("matrix", row) * units
        return matrix

    # The other way. Every array is contiguous, and of n doubles.

    def set_vector(self, str name, array, Py_ssize_t row=0):
        cdef double *v = data(array)
        if name == "units":
            if self.minimizer.reduction.total((array != 1).any()) > 0:
                self.minimizer.scale.restore(v, NULL, NULL)
        elif name == "sizes":
            self.minimizer.scale.restore(NULL, v, NULL)
        elif name == "peaks":
            self.minimizer.scale.restore(NULL, NULL, v)
        elif name == "diagonal" and self.scalcg is not None:
            if isinstance(self.scalcg.H.initial, DiagonalMatrix):
                (<DiagonalMatrix>self.scalcg.H.initial).restore(v)
        elif name == "matrix":
            self.minimizer.direction.read_row(row, v)

    def add_pair(self, s, y):
        cdef double sy = self.minimizer.reduction.total(
            self.minimizer.space.local_dot(data(s), data(y)))
        if 0 < sy < INFINITY:
            self.minimizer.direction.learn(Curvatures(1, data(s), data(y), &sy))

    def set_theta(self, double theta):
        if self.scalcg is not None and self.scalcg.H.pairs.count:
            self.scalcg.H.start_from(self.scalcg.H.initial, theta)
