# One bit for each variable.

from libc.string cimport memset

ctypedef unsigned char *Flags


cdef inline Py_ssize_t flag_room(Py_ssize_t n) noexcept nogil:
    """In doubles."""
    return n // 64 + 1


cdef inline void clear_flags(Flags flags, Py_ssize_t n) noexcept nogil:
    memset(flags, 0, n // 8 + 1)


cdef inline void set_flag(Flags flags, Py_ssize_t i) noexcept nogil:
    flags[i >> 3] |= 1 << (i & 7)


cdef inline bint has_flag(Flags flags, Py_ssize_t i) noexcept nogil:
    return flags[i >> 3] >> (i & 7) & 1
