"""How much noise in f a run allows for, and how often it may try again when searches fail."""

cimport cython
from libc.math cimport INFINITY, fabs

cdef int MOST_FAILURES = 10  # searches in a row that fail, each having gained a little
cdef int STRUGGLE = 20  # trials in one search; ten such searches call for a diagnosis
cdef int MOST_REDRAWS = 30
cdef double NEAR_MISS = 1e4  # times gtol


@cython.final
cdef class Patience:
    def __init__(self, Line line, Best best, double flat):
        self.line, self.best, self.flat = line, best, flat

    cdef void start(self) noexcept nogil:
        self.failures = self.redraws = 0
        self.struggles, self.suspicion = 0, 10
        self.scatter = 0

    cdef double noise_limit(self) noexcept nogil:
        """The largest unexplained rise of f that may be put down to noise."""
        return 1e-5 * fabs(self.line.f) + 1e-14 * fabs(self.best.start_f) if self.flat else 0

    cdef double noise_seen(self) noexcept nogil:
        return min(self.scatter, self.noise_limit())

    cdef void brief(self, Search search) noexcept nogil:
        """Tell a search which changes of f to disregard."""
        search.noise = max(self.flat * fabs(self.line.f), self.noise_seen())
        search.ceiling = self.best.least_f + search.noise if self.flat else -INFINITY

    cdef bint finds_noise(self, Search search) noexcept nogil:
        """Whether the search has met more noise than it was told of. Later ones will know."""
        if not self.scatter < search.scatter <= self.noise_limit() / 4:
            return False
        self.scatter = 4 * search.scatter
        return True

    cdef void note_trial(self, Search search) noexcept nogil:
        self.struggles += search.trials == STRUGGLE

    cdef bint is_suspicious(self) noexcept nogil:
        return self.struggles >= self.suspicion

    cdef bint grants_redraw(self, double threshold) noexcept nogil:
        """Near the tolerance, rounding errors alone may stand in the way. Moving to a point that
        f cannot tell from this one draws them anew. A gtol of 0 asks for that too."""
        if self.redraws >= MOST_REDRAWS or 0 < NEAR_MISS * threshold <= self.line.largest:
            return False
        self.redraws += 1
        return True

    cdef bint grants_restart(self) noexcept nogil:
        """After a search that failed."""
        self.failures += 1
        return self.failures < MOST_FAILURES

    cdef void exhaust(self) noexcept nogil:
        """Steepest descent has gained nothing, so another restart would only repeat it."""
        self.failures = MOST_FAILURES
