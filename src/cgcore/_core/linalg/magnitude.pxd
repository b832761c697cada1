# The size of a number in 16 bits: the top ones of its double, less the sign. It orders as the
# number does, and holds a power of two exactly.

from libc.stdint cimport uint16_t, uint64_t
from libc.string cimport memcpy

ctypedef uint16_t Magnitude


cdef inline Magnitude pack(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return (bits >> 48) & 0x7fff


cdef inline double unpack(Magnitude magnitude) noexcept nogil:
    cdef uint64_t bits = <uint64_t>magnitude << 48
    cdef double value
    memcpy(&value, &bits, sizeof(double))
    return value


cdef inline int exponent(double value) noexcept nogil:
    return (pack(value) >> 4) - 1023


cdef inline double reciprocal(Magnitude power_of_two) noexcept nogil:
    """It is exact, and far quicker than a division."""
    return unpack(0x7fe0 - power_of_two)
