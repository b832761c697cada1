"""L-BFGS-B's stopping test on f, made safe. Only cgcore.compat turns it on.

A step is short if (f_old - f) / max(|f_old|, |f|, 1) <= tolerance. L-BFGS-B stops at the first.
Here that takes more evidence, and a search that met a value that is not finite gives none.
"""

cimport cython
from libc.math cimport NAN

from cgcore._core.searches.search cimport Search


@cython.final
cdef class ReductionTest:
    def __init__(self, double tolerance):
        self.tolerance = tolerance

    cdef void start(self) noexcept nogil:
        self.last_f, self.blocked, self.short_steps = NAN, False, 0

    cdef bint holds_at_kink(self, Search search) noexcept nogil:
        """After a failed search along steepest descent. A slope that has turned upward bounds the
        decrease to be had, whereas a wrong gradient goes on promising one."""
        return -search.turning_step * search.origin.slope <= self.least(self.last_f)
