"""Classical conjugate gradients (Lin; Pan): d = -g + beta d."""

cimport cython

from cgcore._core.directions.two_term cimport LastStep, TwoTerm, perry
from cgcore._core.linalg.bounds cimport clamp

ctypedef double (*Formula)(LastStep s, double t) noexcept nogil


cdef double fletcher_reeves(LastStep s, double t) noexcept nogil:
    return s.gg / s.g0g0


cdef double polak_ribiere(LastStep s, double t) noexcept nogil:
    return s.gy / s.g0g0


cdef double polak_ribiere_plus(LastStep s, double t) noexcept nogil:
    return max(polak_ribiere(s, t), 0.0)


cdef double gilbert_nocedal(LastStep s, double t) noexcept nogil:
    return clamp(polak_ribiere(s, t), -fletcher_reeves(s, t), fletcher_reeves(s, t))


cdef double hestenes_stiefel(LastStep s, double t) noexcept nogil:
    return s.gy / s.dy


cdef double dai_yuan(LastStep s, double t) noexcept nogil:
    return s.gg / s.dy


cdef double dai_liao(LastStep s, double t) noexcept nogil:
    return perry(s, 1, t)


cdef double steepest(LastStep s, double t) noexcept nogil:
    return 0


cdef dict formulas = {
    "fr": <size_t>fletcher_reeves,
    "prp": <size_t>polak_ribiere,
    "prp+": <size_t>polak_ribiere_plus,
    "fr-prp": <size_t>gilbert_nocedal,
    "hs": <size_t>hestenes_stiefel,
    "dy": <size_t>dai_yuan,
    "dai-liao": <size_t>dai_liao,
    "steepest": <size_t>steepest,
}


@cython.final
cdef class Classical(TwoTerm):
    cdef Formula formula
    cdef double t

    def __init__(self, beta, double t, restart_every, reverses):
        TwoTerm.__init__(self, restart_every, reverses)
        self.formula = <Formula><size_t>formulas[beta]
        self.t = t

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        return self.formula(s, self.t)
