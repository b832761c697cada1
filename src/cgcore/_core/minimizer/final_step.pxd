cimport cython

from cgcore._core.iterate cimport Line
from cgcore._core.minimizer.scale cimport Scale


@cython.final
cdef class FinalStep:
    cdef Scale scale
    cdef Line line
    cdef bint recorded
    cdef bint is_newest_pair  # The direction has gone on to store this step too.
    cdef double *s  # Both s and y are in the user's units.
    cdef double *y

    cdef void forget(self) noexcept nogil
    cdef bint make_room(self) noexcept with gil
    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil
