"""Chooses what a run tries when its method can go no further. It never declares a success."""

cimport cython

from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.searches cimport CLEAR_OF_NOISE

cdef const int MOST_FAILURES = 10  # So many searches in a row may fail, if each gains a little.
cdef const int MOST_LEVEL_MOVES = 30
# So many searches may start from one iterate. No cap on iterations would end them.
cdef const int MOST_IDLE_STARTS = 40

# The cheapest remedy comes first. Each is tried once, until f has fallen again.
cdef Remedy[8] WITH_GRADIENT = [
    RESTART, GRADIENT_CHECK, VERIFICATION, NOISE_TABLE, GRADIENT_CHECK, NEW_SCALE, COST_OF_MISMATCH,
    NO_REMEDY]
cdef Remedy[6] WITH_DIFFERENCES = [
    NOISE_TABLE, CENTRAL_DIFFERENCES, VERIFICATION, NEW_SCALE, GRADIENT_CHECK, NO_REMEDY]
cdef const int WHERE_LEVEL = 2  # If nothing seems to be wrong, WITH_GRADIENT is entered here.


@cython.final
cdef class Recovery:
    def __init__(self, NoiseLevel noise):
        self.noise = noise

    cdef void start(self) noexcept nogil:
        self.failures = self.level_moves = self.tried = self.idle_starts = self.idle_at = 0
        self.stuck = False

    cdef Remedy next(self, Failure failure) noexcept nogil:
        cdef const Remedy *remedy = WITH_DIFFERENCES
        if not failure.differenced:
            remedy = WITH_GRADIENT + (WHERE_LEVEL if failure.is_level else 0)
        if remedy[0] == RESTART and not self.stuck and self.failures < MOST_FAILURES:
            return RESTART
        self.stuck = True
        while remedy[0] and not (remedy[0] & failure.possible and self.tries(remedy[0])):
            remedy += 1
        return remedy[0]

    cdef bint tries(self, Remedy remedy) noexcept nogil:
        """Return whether the remedy was still open, and close it."""
        if self.noise.line.f < self.tried_at - CLEAR_OF_NOISE * self.noise.allowance():
            self.tried = 0
        if self.tried & remedy:
            return False
        self.tried, self.tried_at = self.tried | remedy, self.noise.line.f
        return True

    cdef void reopen(self, Remedy remedy) noexcept nogil:
        """The remedy has helped, or what it went by has changed."""
        self.tried &= ~remedy

    cdef void note_failure(self, bint was_steepest) noexcept nogil:
        """After a search along steepest descent, another restart would only repeat it."""
        self.failures = MOST_FAILURES if was_steepest else self.failures + 1

    cdef bint allows_level_move(self) noexcept nogil:
        self.level_moves += 1
        return self.level_moves <= MOST_LEVEL_MOVES

    cdef bint is_idle(self, long long nit) noexcept nogil:
        """Call it whenever the run goes on without a step."""
        self.idle_starts, self.idle_at = self.idle_starts + 1 if nit == self.idle_at else 0, nit
        return self.idle_starts > MOST_IDLE_STARTS
