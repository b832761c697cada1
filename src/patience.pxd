cimport cython

from cgcore._core.best cimport Best
from cgcore._core.line cimport Line
from cgcore._core.searches.search cimport Search


@cython.final
cdef class Patience:
    cdef Line line
    cdef Best best
    cdef double flat  # the relative noise of f that is taken for granted
    cdef double scatter  # the noise that searches have shown
    cdef int failures, redraws
    cdef long long struggles, suspicion  # long searches, and how many call for a diagnosis

    cdef void start(self) noexcept nogil
    cdef double noise_limit(self) noexcept nogil
    cdef double noise_seen(self) noexcept nogil
    cdef void brief(self, Search search) noexcept nogil
    cdef bint finds_noise(self, Search search) noexcept nogil
    cdef void note_trial(self, Search search) noexcept nogil
    cdef bint is_suspicious(self) noexcept nogil
    cdef bint grants_redraw(self, double threshold) noexcept nogil
    cdef bint grants_restart(self) noexcept nogil
    cdef void exhaust(self) noexcept nogil
