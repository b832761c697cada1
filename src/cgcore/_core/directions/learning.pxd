cimport cython

from cgcore._core.iterate cimport Line


@cython.final
cdef class Procedure:
    cdef Line line
    cdef object generator  # None when none is running
    cdef bint wants_gradient  # at the probe in hand

    cdef bint begin(self, generator) noexcept
    cdef bint resume(self, const double *gradient) noexcept with gil
    cdef bint send(self, answer) noexcept
    cdef bint fail(self, error) noexcept
    cdef int aim(self, displacement) except -1
    cdef object copy_of(self, const double *vector)
