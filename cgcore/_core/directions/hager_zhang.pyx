"""Hager and Zhang's direction, which descends whatever the search.

With a preconditioner P, the products of gradients are taken in P.
"""

cimport cython
from libc.math cimport sqrt

from cgcore._core.directions.two_term cimport LastStep, TwoTerm

cdef const double ETA = 0.01  # in the lower limit on beta


@cython.final
cdef class HagerZhang(TwoTerm):
    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        cdef double beta = (s.gy - 2 * s.yy * (s.gd / s.dy)) / s.dy
        cdef double floor = -1 / (sqrt(s.dd) * min(ETA, sqrt(s.g0g0)))
        return floor if beta < floor else beta

    cdef double suggest_step(self, LastStep s, double slope) noexcept nogil:
        """The last step, around which the search fits its quadratic."""
        return s.a
