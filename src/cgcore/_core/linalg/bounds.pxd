# The bounds of one variable, or of a block of them, in the scaled variables.
#
# They are divided by the units as they are read, so that scaling takes no vector. A variable is
# active if it lies on a bound that its gradient points out of, or if it is fixed. The masked
# gradient is 0 for the active variables.

from libc.math cimport INFINITY

from cgcore._core.linalg.kernels cimport CG_BOX_BLOCK, cg_box
from cgcore._core.linalg.magnitude cimport Magnitude, reciprocal

cdef struct Bounds:
    cg_box given
    const Magnitude *units  # or NULL

cdef struct BlockOfBounds:
    cg_box box
    double[CG_BOX_BLOCK] lower, upper


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    """NaN gives `low`."""
    return high if value > high else value if value > low else low


cdef inline double lower_bound(const Bounds *b, Py_ssize_t i) noexcept nogil:
    if b == NULL:
        return -INFINITY
    cdef double bound = b.given.low if b.given.lower == NULL else b.given.lower[i]
    return bound if b.units == NULL else bound * reciprocal(b.units[i])


cdef inline double upper_bound(const Bounds *b, Py_ssize_t i) noexcept nogil:
    if b == NULL:
        return INFINITY
    cdef double bound = b.given.high if b.given.upper == NULL else b.given.upper[i]
    return bound if b.units == NULL else bound * reciprocal(b.units[i])


cdef inline bint is_pressed(const Bounds *b, Py_ssize_t i, double x, double g) noexcept nogil:
    cdef bint at_lower = x <= lower_bound(b, i), at_upper = x >= upper_bound(b, i)
    return at_lower and (g >= 0 or at_upper) or at_upper and g <= 0


cdef inline const cg_box *for_block(const Bounds *b, Py_ssize_t lo, Py_ssize_t hi,
                                    BlockOfBounds *room) noexcept nogil:
    """What a kernel takes, for at most CG_BOX_BLOCK variables."""
    cdef Py_ssize_t i
    if b.units == NULL:
        return &b.given
    for i in range(lo, hi):
        room.lower[i - lo], room.upper[i - lo] = lower_bound(b, i), upper_bound(b, i)
    room.box.lower, room.box.upper, room.box.first = &room.lower[0], &room.upper[0], lo
    room.box.low = room.box.high = 0
    return &room.box
