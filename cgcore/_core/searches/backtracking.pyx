"""Searches that only shorten a step, and read only f."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.searches.search cimport (
    ACCEPTABLE, GIVE_UP, TRY_AGAIN, Search, Trial, Verdict, parabola
)

# Raydan's limits on the factor that shortens it.
cdef const double LEAST_SIGMA = 0.1, MOST_SIGMA = 0.5
cdef const double SHORTEST_SHARE = 1e-20  # of the first trial: any shorter step is lost in rounding
# No slope is at hand to confirm a step, so f is trusted to this share of the noise allowance.
cdef const double TRUSTED_SHARE = 1e-5


@cython.final
cdef class Nonmonotone(Search):
    """Raydan's test: f <= the largest of the last window + 1 values + c1 step slope0."""

    cdef double *values
    cdef Py_ssize_t capacity, count
    cdef double reference, first

    def __init__(self, double c1, window):
        Search.__init__(self, c1, 1)
        if window < 2**56:
            self.capacity = window + 1
            self.values = <double *>PyMem_Calloc(self.capacity, sizeof(double))
        if self.values == NULL:
            raise MemoryError(f"window={window} is more values than can be allocated")

    def __dealloc__(self):
        PyMem_Free(self.values)

    cdef void forget(self) noexcept nogil:
        self.count = 0

    cdef void remember(self, double f) noexcept nogil:
        self.values[self.count % self.capacity] = f
        self.count += 1

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t i
        self.needs_slope = False
        self.first = self.step
        self.reference = self.origin.f
        for i in range(min(self.count, self.capacity)):
            self.reference = max(self.reference, self.values[i])
        self.reference = max(self.reference, self.ceiling - (1 - TRUSTED_SHARE) * self.noise)

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        if trial.f <= self.reference + self.c1 * trial.step * self.origin.slope:
            return ACCEPTABLE
        if trial.f == INFINITY:
            self.step = self.step_back(0, trial.step)
        else:
            self.step = clamp(parabola(self.origin, trial), LEAST_SIGMA * trial.step,
                              MOST_SIGMA * trial.step)
        return TRY_AGAIN if self.step > SHORTEST_SHARE * self.first else GIVE_UP


@cython.final
cdef class Unguarded(Search):
    """Plain Barzilai-Borwein: any finite point will do."""

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        if trial.f < INFINITY:
            return ACCEPTABLE
        self.step = self.step_back(0, trial.step)
        return TRY_AGAIN
