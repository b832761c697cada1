"""Extension: where f behaves as a quadratic, one trial fixes the line minimum, and the gradient
there follows by interpolation. The next search starts from that point, unevaluated.
"""

cimport cython

from cgcore._core.iterate.line cimport Line


@cython.final
cdef class Prediction:
    def __init__(self, Line line, bint allowed):
        self.line, self.allowed = line, allowed

    cdef void forget(self) noexcept nogil:
        self.streak = 0
