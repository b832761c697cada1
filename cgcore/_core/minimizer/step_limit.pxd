cimport cython

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.flags cimport Flags, has_flag
from cgcore._core.linalg.reduction cimport Reduction
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.scale cimport Scale

cdef extern from *:
    const double NEAR "0.9"  # of its extent: under 1, so that no step can end exactly on 0


@cython.final
cdef class StepLimit:
    cdef Line line
    cdef Scale scale
    cdef Space space
    cdef Reduction reduction
    cdef bint is_on  # for the searches; probes keep to it in any case
    cdef Flags from_zero  # the variables that started at 0
    cdef double floor  # the least extent of the others, in the user's units
    cdef double first_extent  # the largest size at the start, and at least 1
    cdef double multiple  # of its extent, that a variable may move
    cdef int steep_steps  # in a row, that the limit has cut short

    cdef void start(self, bint keep_memory) noexcept nogil
    cdef void note_step(self) noexcept nogil
    cdef double rate(self) noexcept nogil
    cdef void apply(self, double step) noexcept nogil

    cdef inline double extent(self, Py_ssize_t i) noexcept nogil:
        """What a move of this variable is measured against, in the user's units."""
        return max(self.scale.size(i), 1.0 if has_flag(self.from_zero, i) else self.floor)

    cdef inline double scaled_extent(self, Py_ssize_t i) noexcept nogil:
        return self.extent(i) / self.scale.unit(i) if self.scale.has_units else self.extent(i)
