cimport cython

from cgcore._core.directions.short cimport Short
from cgcore._core.minimizer.phases cimport Phase
from cgcore._core.minimizer.remedies cimport Run
from cgcore._core.searches cimport Search


@cython.final
cdef class ShortPath:
    cdef Short direction
    cdef Search search  # whose conditions it applies
    cdef bint is_loaded  # the direction's kernels know the units, the extents and the bounds
    cdef bint owes_search  # it has written a first trial, and has not started the search for it
    cdef double moved  # the length of the last step in the user's units, if the run is watched

    cdef void unload(self) noexcept nogil
    cdef void note_search(self) noexcept nogil
    cdef void load(self, Run run) noexcept nogil
    cdef Phase iterate(self, Run run, double f, const double *gradient) noexcept nogil
