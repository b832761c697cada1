"""Taqi and Ali's extended CG, which is linear CG when f = arccos((1 - e1 q) / (e2 q)).

Departure: the paper has no safeguard. Here rho is 1 wherever it is not finite and positive.
"""

cimport cython
from libc.math cimport INFINITY, sin

from cgcore._core.directions.two_term cimport LastStep, TwoTerm


cdef double rho(LastStep s) noexcept nogil:
    cdef double m = s.a * s.g0d / 2
    cdef double w = -2 * sin((s.f + s.f0) / 2) * sin((s.f - s.f0) / 2)  # cos f - cos f0
    cdef double ratio = m * sin(s.f0) / w
    cdef double value = sin(s.f) / sin(s.f0) * ratio * ratio
    return value if 0 < value < INFINITY else 1


@cython.final
cdef class Extended(TwoTerm):
    cdef bint hestenes_stiefel

    def __init__(self, beta, restart_every):
        TwoTerm.__init__(self, restart_every)
        self.hestenes_stiefel = beta == "hs"

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        cdef double excess = rho(s) - 1  # rho g - g0 = y + excess g
        if self.hestenes_stiefel:
            return (s.gy + excess * s.gg) / (s.dy + excess * s.gd)
        return (s.gy + excess * s.gg) / s.g0g0
