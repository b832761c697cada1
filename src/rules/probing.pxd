from cgcore._core.line cimport Products
from cgcore._core.rules.rule cimport Move, Rule


cdef class Probing(Rule):
    cdef double relative_step
    cdef double reach  # the length of a probe
    cdef double h  # the step of the probe in hand
    cdef Products last  # of the step that led here
    cdef int stage

    cdef void arrive(self, const double *gradient) noexcept nogil
    cdef Move probe(self, double *along, double squared, double sign) noexcept nogil
    cdef double curvature(self) noexcept nogil
    cdef double coupling(self) noexcept nogil
    cdef Move turn(self, double a, const double *source, double b, double slope) noexcept nogil
