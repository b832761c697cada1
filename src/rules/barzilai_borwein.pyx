"""Barzilai and Borwein's step, x - lambda g: here a direction -lambda g and a step of 1.

Departure: where lambda is not positive, the listing of `bb` would step uphill. A line search
is made instead.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from cgcore._core.line cimport Products
from cgcore._core.rules.rule cimport LEARNT, Move, Rule
from cgcore._core.searches.search cimport clamp


@cython.final
cdef class BarzilaiBorwein(Rule):
    cdef bint long_step
    cdef bint bounded  # Raydan's safeguard, which depends on the scale of f
    cdef double factor  # lambda, or 0

    def __init__(self, step, bounded):
        self.long_step, self.bounded = step == "bb1", bounded

    cdef void forget(self) noexcept nogil:
        self.factor = 0

    cdef Move begin(self) noexcept nogil:
        if self.factor == 0:
            return Rule.begin(self)
        self.line.stay()
        return self.descend(self.line.v.g)

    cdef Move advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        # s's / s'y or s'y / y'y
        self.factor = self.line.step * (p.dd / p.dy if self.long_step else p.dy / p.yy)
        if self.bounded and not 1e-10 <= self.factor <= 1e10:
            self.restarts += 1
            self.factor = clamp(1 / sqrt(p.gg), 1, 1e5)
        elif not 0 < self.factor < INFINITY:
            self.line.commit(gradient)
            return self.restart()
        return self.descend(gradient)

    cdef Move descend(self, const double *gradient) noexcept nogil:
        self.line.length = self.factor * sqrt(self.line.gg)
        self.head(-self.factor, gradient, 0, -self.factor * self.line.gg, self.line.length,
                  self.line.choose_step(1))
        return LEARNT
