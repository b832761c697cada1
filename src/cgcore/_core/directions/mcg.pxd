from cgcore._core.directions.direction cimport Direction, DirectionKind
from cgcore._core.iterate cimport Products


cdef class Probing(Direction):
    cdef double relative_step
    cdef double reach  # the length of a probe
    cdef double h  # the step of the probe in hand
    cdef Products last  # of the step that led here
    cdef int stage  # probes answered since then

    cdef void arrive(self, const double *gradient) noexcept nogil
    cdef DirectionKind probe(self, double *along, double squared, double sign) noexcept nogil
    cdef double curvature(self) noexcept nogil
    cdef double coupling(self) noexcept nogil
    cdef DirectionKind turn(self, double a, const double *source, double b,
                            double slope) noexcept nogil
