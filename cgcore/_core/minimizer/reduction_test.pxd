cimport cython
from libc.math cimport fabs

from cgcore._core.searches.search cimport Search

cdef extern from *:
    const double SMALL_PROMISE "0.1"  # of the tolerance: what the next step may still promise
    const int MOST_SHORT_STEPS "10"  # in a row: after these, the model's promises are not believed


@cython.final
cdef class ReductionTest:
    cdef double tolerance  # negative turns the test off
    cdef double last_f  # of the iterate
    cdef bint blocked  # some answer since that iterate was not finite
    cdef int short_steps  # in a row

    cdef void start(self) noexcept nogil
    cdef bint holds_at_kink(self, Search search) noexcept nogil

    cdef inline bint is_on(self) noexcept nogil:
        return self.tolerance >= 0

    cdef inline void note_not_finite(self) noexcept nogil:
        self.blocked = True

    cdef inline double least(self, double f) noexcept nogil:
        return self.tolerance * max(fabs(f), fabs(self.last_f), 1.0)

    cdef inline void note_iterate(self, double f, bint moved) noexcept nogil:
        if moved and self.is_on() and not self.blocked and self.last_f - f <= self.least(f):
            self.short_steps += 1
        elif moved:
            self.short_steps = 0
        self.last_f, self.blocked = f, False

    cdef inline bint holds(self, double promise) noexcept nogil:
        """Given the decrease that the model expects of the next step."""
        return self.short_steps >= MOST_SHORT_STEPS or (
            self.short_steps > 0 and promise <= SMALL_PROMISE * self.least(self.last_f))
