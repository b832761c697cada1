cimport cython

from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.searches.search cimport Search

cdef extern from *:
    const int LONG_SEARCH "20"  # trials

cdef enum Remedy:  # bits
    NO_REMEDY = 0
    RESTART = 1
    GRADIENT_CHECK = 2
    NOISE_TABLE = 4
    CENTRAL_DIFFERENCES = 8
    NEW_SCALE = 16
    VERIFICATION = 32
    COST_OF_MISMATCH = 64  # a verification by values, for a gradient that contradicts f

cdef struct Failure:
    bint differenced
    bint is_level  # the method expected no more than f could show, as at a minimum
    int possible  # the remedies that apply to this run, at this point


@cython.final
cdef class Recovery:
    cdef NoiseLevel noise
    cdef int tried  # remedies
    cdef double tried_at  # f when the last was
    cdef int failures  # searches, since the last ordinary step
    cdef int level_moves
    cdef long long idle_at  # an iteration
    cdef int idle_starts  # from its iterate
    cdef long long long_searches, next_check
    cdef bint stuck  # the method can go no further by itself

    cdef void start(self) noexcept nogil
    cdef Remedy next(self, Failure failure) noexcept nogil
    cdef bint tries(self, Remedy remedy) noexcept nogil
    cdef void reopen(self, Remedy remedy) noexcept nogil
    cdef void note_failure(self, bint was_steepest) noexcept nogil
    cdef void note_trouble(self, bint stuck) noexcept nogil
    cdef bint allows_level_move(self) noexcept nogil
    cdef bint is_idle(self, long long nit) noexcept nogil

    cdef inline void note_trial(self, Search search) noexcept nogil:
        self.long_searches += search.trials == LONG_SEARCH

    cdef inline void note_success(self) noexcept nogil:
        self.failures, self.stuck = 0, False

    cdef inline bint doubts_gradient(self) noexcept nogil:
        return self.long_searches >= self.next_check

    cdef inline void suspect_gradient(self) noexcept nogil:
        self.next_check = 0
