"""What every method's direction is, and the steepest descent that each starts from."""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.arrays cimport as_vector, data
from cgcore._core.linalg.kernels cimport NO_TERMS, cg_wanted
from cgcore._core.linalg.space cimport FAILED, Space
from cgcore._core.searches cimport Trial

import numpy as np

cdef const double FADING = 0.8  # At each step, `flattest` fades by this factor.
# Beyond this g'g, or its inverse, a search goes by a unit vector.
cdef const double SAFE_SLOPE = 1e280


cdef class Direction:
    def __init__(self, restart_every=None):
        self.restart_every = min(restart_every or 0, 2**62)

    cdef int attach(self, Line line, Preconditioner precond) except -1:
        self.line, self.space, self.precond = line, line.space, precond
        self.reduction = line.space.reduction
        if precond is not None:
            self.z = self.space.allocate(1)
        self.allocate()
        if precond is not None:
            self.space.fill(0, self.z)
        self.forget()
        return 0

    cdef int allocate(self) except -1:
        """Open the packet, and find the two vectors that the line borrows."""
        cdef double *vectors = self.space.allocate(2)
        self.line.borrow(vectors, vectors + self.space.stride)
        return self.space.open(self.line.box is not None)

    cdef void start(self, bint keep_memory) noexcept nogil:
        self.restarts = 0
        if not keep_memory:
            self.forget()

    cdef void forget(self) noexcept nogil:
        """Drop whatever `begin` would use."""

    cdef void measure(self, const double *gradient) noexcept nogil:
        """Add a trial's products to the packet."""
        self.line.measure(gradient, cg_wanted(NULL, True), NULL)

    cdef void read(self) noexcept nogil:
        """Take those that the line does not from the reduced packet."""

    cdef bint predicts(self, Trial trial) noexcept nogil:
        """Whether this first trial tells enough to do without a search."""
        return False

    cdef GradientNorms predicted_gradient(self) noexcept nogil:
        """max|g| and g'g at a predicted origin."""
        return GradientNorms(NAN, NAN)

    cdef double model_step(self) noexcept nogil:
        """The step along d to where the method expects the line minimum."""
        return self.line.step

    cdef DirectionKind begin(self) noexcept nogil:
        """A direction from an iterate that no step of this method leads to."""
        self.line.stay()
        self.since_restart = self.flattest = 0
        self.gz = self.line.gg
        if self.precond is not None:
            self.precondition()
            self.line.turn(-1, self.z, 0, -self.gz, NAN, 1)
            return STEEPEST
        cdef const double *g = self.line.masked(self.line.v.g)
        cdef double a = 1, slope = -self.gz, length = sqrt(self.gz)
        if not 1 / SAFE_SLOPE < self.gz < SAFE_SLOPE:
            slope = -self.space.norm(g, 2)
            a, length = -1 / slope, 1
        self.line.turn(-a, g, 0, slope, length, self.line.opening_step(length, slope))
        return STEEPEST

    cdef DirectionKind restart(self) noexcept nogil:
        """Steepest descent from the iterate."""
        self.restarts += 1
        self.forget()
        return self.begin()

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        """Move to the accepted trial, whose gradient this is, and turn to the next direction.

        line.f and line.gg are already the trial's; line.origin is still the old one.
        """
        self.line.commit(gradient)
        return self.begin()

    cdef DirectionKind probed(self, const double *gradient) noexcept nogil:
        """Carry on after PROBE, with its products in line.products. NULL if it was not finite."""
        return self.begin()

    cdef void step_for(self, const double *u, double *out) noexcept nogil:
        """out = -Hu, for what the method knows of the inverse Hessian, but for its size.
        It takes the packet."""
        if self.precond is not None:
            self.precond.apply(u, out)
            u = out
        self.space.combine(-1, u, &NO_TERMS, out)

    cdef void learn(self, Curvatures measured) noexcept nogil:
        """Take in what a verification has measured, before `begin`."""

    cdef bint write_row(self, Py_ssize_t row, double *out) noexcept nogil:
        """Of its inverse Hessian, if it holds a whole matrix. Return whether it does."""
        return False

    cdef void read_row(self, Py_ssize_t row, const double *entries) noexcept nogil:
        """The other way. All rows come, in their order."""

    cdef double *vacate(self) noexcept nogil:
        """If it `can_vacate`: a vector that is free until `begin`. The line may get others."""
        return NULL

    cdef void note_curvature(self, double inverse) noexcept nogil:
        self.flattest = max(FADING * self.flattest, inverse)

    cdef bint restart_is_due(self) noexcept nogil:
        self.since_restart += 1
        return self.since_restart == self.restart_every

    cdef void precondition(self) noexcept nogil:
        """Bring z up to date with the iterate's gradient."""
        cdef const double *g = self.line.masked(self.line.v.g)
        self.reduction.clear()
        self.reduction.sums[0] = self.space.local_dot(g, self.z)
        self.precond.apply(g, self.z)
        self.reduction.sums[1] = self.space.local_dot(g, self.z)
        self.reduction.reduce()
        self.gz_before, self.gz = self.reduction.sums[0], self.reduction.sums[1]
        self.precond.check(self.gz, self.line.gg)


# The user's approximate inverse Hessian P: a diagonal, or a Python callable.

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
