cimport cython

from cgcore._core.minimizer.noise cimport NoiseLevel

cdef enum Remedy:  # Each is a bit, so that an int can hold a set of them.
    NO_REMEDY = 0
    RESTART = 1
    GRADIENT_CHECK = 2
    NOISE_TABLE = 4
    CENTRAL_DIFFERENCES = 8
    NEW_SCALE = 16
    VERIFICATION = 32
    COST_OF_MISMATCH = 64  # This verifies by values, for a gradient that contradicts f.
    ORIGIN = 128  # This tries 0 for the variables that are on their way there.

cdef struct Failure:
    bint differenced
    bint is_level  # The method expected no more than f could show, as at a minimum.
    int possible  # These remedies apply to this run, at this point.


@cython.final
cdef class Recovery:
    cdef NoiseLevel noise
    cdef int tried  # These remedies have been tried.
    cdef double tried_at  # The last of them was tried at this f.
    cdef int failures  # So many searches have failed since the last ordinary step.
    cdef int level_moves
    cdef long long idle_at  # Idle starts are being counted at this iteration.
    cdef int idle_starts  # So many searches have started from its iterate.
    cdef bint stuck  # The method can go no further by itself.

    cdef void start(self) noexcept nogil
    cdef Remedy next(self, Failure failure) noexcept nogil
    cdef bint tries(self, Remedy remedy) noexcept nogil
    cdef void reopen(self, Remedy remedy) noexcept nogil
    cdef void note_failure(self, bint was_steepest) noexcept nogil
    cdef bint allows_level_move(self) noexcept nogil
    cdef bint is_idle(self, long long nit) noexcept nogil

    cdef inline void note_success(self) noexcept nogil:
        self.failures, self.stuck = 0, False

    cdef inline void set_stuck(self, bint stuck) noexcept nogil:
        self.stuck = stuck
