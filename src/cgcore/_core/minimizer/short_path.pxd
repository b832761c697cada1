cimport cython

from cgcore._core.directions.short cimport Short
from cgcore._core.minimizer.phases cimport Phase
from cgcore._core.minimizer.remedies cimport Run
from cgcore._core.searches cimport Search


@cython.final
cdef class ShortPath:
    cdef Short direction
    cdef Search search  # The short path applies the conditions of this search.
    cdef bint is_loaded  # The direction's kernels know the units, the extents and the bounds.
    cdef bint owes_search  # A first trial has been written, but its search has not been started.
    cdef double moved  # In a watched run, this is the last step's length in the user's units.

    cdef void unload(self) noexcept nogil
    cdef void note_search(self) noexcept nogil
    cdef void load(self, Run run) noexcept nogil
    cdef Phase iterate(self, Run run, double f, const double *gradient) noexcept nogil
