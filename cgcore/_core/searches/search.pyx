"""What all line searches share. A search sees only steps, values and slopes."""

from libc.math cimport INFINITY, fabs, isfinite

cdef const double RETREAT = 0.1  # of the step, after a point that is not finite
cdef const double FAST_RETREAT = 1e-3  # the same, after MOST_RETREATS in a row
cdef const int MOST_RETREATS = 10


cdef class Search:
    def __init__(self, double c1, double c2):
        self.c1, self.c2 = c1, c2

    cdef void forget(self) noexcept nogil:
        """A new problem begins."""

    cdef void remember(self, double f) noexcept nogil:
        """The value at a new iterate, whichever search found it."""

    cdef void start(self, const Trial *origin, double step,
                    const SearchLimits *limits) noexcept nogil:
        self.origin = Trial(0, origin.f, origin.slope)
        self.limit, self.noise, self.ceiling = limits.longest, limits.noise, limits.ceiling
        self.most_trials = limits.most_trials
        self.step = min(step, self.limit)
        self.trials = self.setbacks = 0
        self.needs_slope = True
        self.runaway, self.turning_step = False, INFINITY
        self.scatter = self.farthest = 0
        self.prepare()

    cdef void set_limit(self, double longest) noexcept nogil:
        """It has become known better. The trials so far lie within it."""
        self.limit = longest

    cdef void prepare(self) noexcept nogil:
        """Reset a subclass's own state."""

    cdef Verdict update(self, Trial trial) noexcept nogil:
        self.trials += 1
        if trial.f < INFINITY:
            self.setbacks = 0
        if trial.slope > 0:
            self.turning_step = min(self.turning_step, trial.step)
        if trial.f <= self.ceiling and trial.slope > 0:
            self.farthest = max(self.farthest, trial.step)
        cdef double rise = trial.f - self.origin.f
        if (self.noise < rise < INFINITY and rise > -CLEAR_OF_NOISE * trial.step * self.origin.slope
                and fabs(trial.slope - self.origin.slope) < -0.5 * self.origin.slope):
            self.scatter = rise
        cdef Verdict verdict = self.choose(trial)
        if verdict != TRY_AGAIN:
            return verdict
        self.step = min(self.step, self.limit)
        cdef bint is_new = 0 < self.step < INFINITY and self.step != trial.step
        return TRY_AGAIN if is_new and self.trials < self.most_trials else GIVE_UP

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        """Judge a trial, and set `step` if another is needed."""
        return GIVE_UP

    cdef bint decreases(self, Trial trial) noexcept nogil:
        """Armijo's condition, or its form for a quadratic where rounding hides it in f."""
        # As a difference, since a sum with f would swallow the decrease and pass any tie.
        if trial.f - self.origin.f <= self.c1 * trial.step * self.origin.slope:
            return True
        return (self.origin.f - self.noise <= trial.f <= self.ceiling
                and trial.slope <= (2 * self.c1 - 1) * self.origin.slope)

    cdef double step_back(self, double good, double bad) noexcept nogil:
        """Retreat from a point that is not finite: faster if that goes on."""
        self.setbacks += 1
        if good > 0:
            return good + (0.5 if bad < 4 * good else RETREAT) * (bad - good)
        return bad * (RETREAT if self.setbacks <= MOST_RETREATS else FAST_RETREAT)

    def run(self, phi, double step, double noise=0, double limit=INFINITY):
        """Search alone along phi(step) -> (f, slope). Return the accepted step, or None."""
        cdef Trial trial = Trial(0, 0, 0)
        cdef Verdict verdict = TRY_AGAIN
        trial.f, trial.slope = phi(0.0)
        self.remember(trial.f)
        cdef SearchLimits limits = SearchLimits(limit, noise, trial.f + noise, 100)
        self.start(&trial, step, &limits)
        while verdict == TRY_AGAIN:
            trial.step = self.step
            trial.f, trial.slope = phi(trial.step)
            if not (isfinite(trial.f) and isfinite(trial.slope)):
                trial.f = INFINITY
            verdict = self.update(trial)
        return trial.step if verdict == ACCEPTABLE else None
