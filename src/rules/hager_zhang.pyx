"""Hager and Zhang's direction, which descends whatever the search.

With a preconditioner P, the products of gradients are taken in P.
"""

cimport cython
from libc.math cimport sqrt

from cgcore._core.rules.two_term cimport Step, TwoTerm


@cython.final
cdef class HagerZhang(TwoTerm):
    cdef double beta(self, Step s, double theta) noexcept nogil:
        cdef double beta = (s.gy - 2 * s.yy * (s.gd / s.dy)) / s.dy
        cdef double floor = -1 / (sqrt(s.dd) * min(0.01, sqrt(s.g0g0)))
        return floor if beta < floor else beta

    cdef double suggest_step(self, Step s, double slope) noexcept nogil:
        """The last step, around which the search fits its quadratic."""
        return s.a
