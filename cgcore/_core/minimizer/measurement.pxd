from libc.stdint cimport uint64_t

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.phases cimport Request
from cgcore._core.minimizer.scale cimport Scale


cdef inline double irregular(Py_ssize_t i, int draw) noexcept nogil:
    """A fixed pseudo-random number of either sign, from 0.5 to 1 in size. `i` counts the
    variables of all ranks, so that it does not depend on how they share x."""
    cdef uint64_t bits = (<uint64_t>i * 256 + draw + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 32)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 29)) * 0x94D049BB133111EBULL
    return (0.5 + <int>(bits >> 34) / 2147483648.0) * (<int>(bits >> 32 & 2) - 1)


cdef class Measurement:
    cdef Line line
    cdef Space space
    cdef Scale scale

    cdef Request read(self, const double *gradient) noexcept nogil
