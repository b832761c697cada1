cimport cython
from libc.math cimport fabs

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.flags cimport Flags, has_flag
from cgcore._core.linalg.magnitude cimport unpack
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
    cdef double first_extent  # the largest at the start
    cdef double multiple  # of its extent, that a variable may move
    cdef double rate  # of the line in hand, at most
    cdef bint is_exact  # that rate
    cdef bint is_pending  # it is this rank's alone
    cdef int steep_steps  # in a row, that the limit has cut short

    cdef void start(self, bint keep_memory) noexcept nogil
    cdef void choose_floor(self) noexcept nogil
    cdef void note_step(self) noexcept nogil
    cdef double local_rate(self) noexcept nogil
    cdef void apply(self, double step) noexcept nogil
    cdef void refine(self) noexcept nogil
    cdef void settle(self, double rate) noexcept nogil

    cdef inline double least_extent(self, Py_ssize_t i) noexcept nogil:
        """In the user's units, wherever the variable may be."""
        return max(0 if self.scale.sizes == NULL else unpack(self.scale.sizes[i]),
                   1.0 if has_flag(self.from_zero, i) else self.floor)

    cdef inline double own_step(self, double step) noexcept nogil:
        """Of the first trial, on this rank."""
        return min(step, self.multiple / self.rate) if self.is_pending else step

    cdef inline double extent(self, Py_ssize_t i) noexcept nogil:
        """What a move of this variable is measured against, in the user's units."""
        return max(fabs(self.line.v.x[i]) * self.scale.unit(i), self.least_extent(i))

    cdef inline double scaled_extent(self, Py_ssize_t i) noexcept nogil:
        return self.extent(i) / self.scale.unit(i) if self.scale.has_units else self.extent(i)
