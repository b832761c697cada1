"""The user's approximate inverse Hessian P: a diagonal, or a Python callable."""

cimport cython
from libc.math cimport INFINITY

from cgcore._core.linalg.arrays cimport as_vector, data
from cgcore._core.linalg.reduction cimport FAILED
from cgcore._core.linalg.space cimport Space

import numpy as np

# Beyond this g'g, or its inverse, a sound P may overflow g'Pg.
cdef const double SAFE_SQUARE = 1e250


@cython.final
cdef class Preconditioner:
    def __init__(self, Space space, operator, tuple shape):
        self.space, self.operator, self.shape = space, operator, shape
        if not callable(operator):
            self.operator = as_vector(operator, shape, space.n, "precond")
            self.diagonal = data(self.operator)

    cdef void apply(self, const double *g, double *out) noexcept nogil:
        """out = P g. The caller follows it with a round of sums, and then `check`."""
        if self.diagonal != NULL:
            self.space.multiply(self.diagonal, g, out)
        elif self.space.reduction.agreed != FAILED:
            self.call(g, out)

    cdef void call(self, const double *g, double *out) noexcept with gil:
        try:
            z = np.empty(self.shape)
            self.space.copy(g, data(z))
            z = as_vector(self.operator(z), self.shape, self.space.n, "the result of precond")
            self.space.copy(data(z), out)
        except BaseException as error:
            self.space.reduction.fail(error)

    cdef void check(self, double gz, double gg) noexcept nogil:
        if (not 0 < gz < INFINITY and 1 / SAFE_SQUARE < gg < SAFE_SQUARE
                and self.space.reduction.agreed != FAILED):
            self.refuse(gz, gg)

    cdef void refuse(self, double gz, double gg) noexcept with gil:
        self.space.reduction.fail_everywhere(ValueError(
            f"precond is not positive definite: g'Pg = {gz:.3g} for a gradient with "
            f"g'g = {gg:.3g}. It has to approximate the inverse of a convex Hessian."))
