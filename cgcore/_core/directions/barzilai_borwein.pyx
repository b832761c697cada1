"""Barzilai and Borwein's step, x - lambda g: here a direction -lambda g and a step of 1.

Departure: where lambda is not positive, the listing of `bb` would step uphill. A line search
is made instead.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from cgcore._core.directions.direction cimport CONJUGATE, Direction, DirectionKind
from cgcore._core.iterate.line cimport Products
from cgcore._core.linalg.bounds cimport clamp

cdef const double LEAST_LAMBDA = 1e-10, MOST_LAMBDA = 1e10  # Raydan's epsilon and its inverse
# His limit on the 1 / |g| that replaces a lambda outside them.
cdef const double MOST_FALLBACK = 1e5


@cython.final
cdef class BarzilaiBorwein(Direction):
    cdef bint long_step
    cdef bint bounded  # Raydan's safeguard, which depends on the scale of f
    cdef double factor  # lambda, or 0

    def __init__(self, step, bounded):
        self.long_step, self.bounded = step == "bb1", bounded

    cdef void forget(self) noexcept nogil:
        self.factor = 0

    cdef DirectionKind begin(self) noexcept nogil:
        if self.factor == 0:
            return Direction.begin(self)
        self.line.stay()
        return self.descend(self.line.v.g)

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        self.note_curvature(self.line.step * (p.dd / p.dy))
        # s's / s'y or s'y / y'y
        self.factor = self.line.step * (p.dd / p.dy if self.long_step else p.dy / p.yy)
        if self.bounded and not LEAST_LAMBDA <= self.factor <= MOST_LAMBDA:
            self.restarts += 1
            self.factor = clamp(1 / sqrt(p.gg), 1, MOST_FALLBACK)
        elif not 0 < self.factor < INFINITY:
            self.line.commit(gradient)
            return self.restart()
        return self.descend(gradient)

    cdef double model_step(self) noexcept nogil:
        return max(1.0, self.flattest / self.factor)

    cdef DirectionKind descend(self, const double *gradient) noexcept nogil:
        cdef double length = self.factor * sqrt(self.line.gg)
        self.line.turn(-self.factor, gradient, 0, -self.factor * self.line.gg, length,
                       self.line.choose_step(1, length))
        return CONJUGATE
