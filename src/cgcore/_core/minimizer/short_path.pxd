cimport cython

from libc.math cimport INFINITY, isfinite

from cgcore._core.directions.short cimport Short
from cgcore._core.minimizer.phases cimport Phase
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.searches cimport Search


@cython.final
cdef class ShortPath:
    cdef Short direction
    cdef Search search  # The short path applies the conditions of this search.
    cdef bint is_loaded  # The direction's kernels know the units, the extents and the bounds.
    cdef bint owes_search  # A first trial has been written, but its search has not been started.
    cdef double moved  # In a watched run, this is the last step's length in the user's units.

    cdef void load(self, RunState run) noexcept nogil
    cdef Phase iterate(self, RunState run, double f, const double *gradient) noexcept nogil

    cdef inline void unload(self) noexcept nogil:
        """The loop has begun a line of its own, and may have changed the units."""
        self.is_loaded = self.owes_search = False

    cdef inline void note_search(self) noexcept nogil:
        self.owes_search = False

    cdef inline bint records_rise(self, RunState run, double f) noexcept nogil:
        """`iterate` has left a trial to the loop. If that lies too high for any use but the
        search's, its slope is all that is needed, and the loop need not measure it again."""
        if not (self.is_loaded and max((<Search>run.search).ceiling, run.line.f) < f < INFINITY
                and isfinite(self.direction.matrix.gd)):
            return False
        run.line.record_short(f, &self.direction.matrix)
        return True
