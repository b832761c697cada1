"""Birgin and Martinez's spectral CG, and Al-Bayati and Abdullah's NSCG: d = -theta g + beta s.

Equation numbers are Andrei's, since the other paper loses the subscripts of theta.
"""

cimport cython

from cgcore._core.directions.scalings cimport LEAST_COSINE, anticipative, spectral
from cgcore._core.directions.two_term cimport LastStep, TwoTerm, perry

cdef enum Beta:
    PERRY
    POLAK_RIBIERE
    FLETCHER_REEVES

cdef enum Scaling:
    SPECTRAL
    ANTICIPATIVE
    NONE
    DAMPED


@cython.final
cdef class Spectral(TwoTerm):
    cdef Beta formula
    cdef Scaling kind
    cdef double epsilon

    def __init__(self, beta, scaling, restart, double epsilon=0):
        TwoTerm.__init__(self, powell=restart == "powell", least_cosine=LEAST_COSINE)
        self.formula = <Beta>("perry", "prp", "fr").index(beta)
        self.kind = <Scaling>("spectral", "anticipative", "none", "damped").index(scaling)
        self.epsilon = epsilon

    cdef double scaling(self, LastStep s) noexcept nogil:
        if self.kind == SPECTRAL:
            return spectral(s.a, s.dd, s.dy)
        if self.kind == ANTICIPATIVE:
            return anticipative(s.a, s.dd, s.g0d, s.f0, s.f)
        if self.kind == DAMPED:  # s's / (s's + epsilon s'y), NSCG's (21)
            return s.a * s.dd / (s.a * s.dd + self.epsilon * s.dy)
        return 1

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        """The coefficient of d: a times the paper's beta, which multiplies s."""
        if self.formula == PERRY:  # (5)
            return perry(s, theta, 1)
        if self.formula == POLAK_RIBIERE:  # (7)
            return theta * s.gy / (self.theta * s.g0g0)
        return theta * s.gg / (self.theta * s.g0g0)  # (8)
