"""The line searches, after what they all share. A search sees only steps, values and slopes."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, NAN, fabs, isfinite, pow, sqrt

from cgcore._core.linalg.bounds cimport clamp

cdef const double RETREAT = 0.1  # The step shrinks by this factor after a point that is not finite.
cdef const double FAST_RETREAT = 1e-3  # It shrinks by this one after MOST_RETREATS in a row.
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
        if is_sufficient(self, self.origin, trial):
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


# Bracketing with cubic interpolation, under three tests of acceptance.
#
# `low` always satisfies the decrease condition and slopes down; `high`, once there is one,
# slopes up or lies too high. So an acceptable step lies between them.

# Of the values at an end of the bracket: the points no longer differ.
cdef const int MOST_REPEATS = 3
cdef const double ROUNDING = 1e-14  # An f that is computed with care has this relative error.
# Beside a cliff, a trial is at least this share of the bracket, compounded at each trial.
cdef const double CLIFF = 1e-3
# If a trial has hardly flattened the slope, the next moves by this share of the bracket.
cdef const double LEAST_PROGRESS = 0.2
cdef const double MARGIN = 1e-9  # A trial keeps this share of the bracket away from each end.
cdef const int CAUTIOUS_TRIALS = 5  # After so many extrapolations, they have to speed up.
cdef const double LEAST_GROWTH = 1.5  # From then on, the step grows at least by this factor.
cdef const double MOST_GROWTH = 100
cdef const double WIDE_BRACKET = 100  # Bisection is geometric from this ratio of the ends on.
# After so many trials, or in a bracket of EXACT_WIDTH, the slope is noise.
cdef const int EXACT_TRIALS = 30
cdef const double EXACT_WIDTH = 1e-10
cdef const double EXACT_FALLBACK = 0.1  # An exact search then settles for this c2.


cdef double cubic(Trial a, Trial b) noexcept nogil:
    """The minimum of the cubic through two trials with a.step < b.step, or NaN."""
    cdef double d1 = a.slope + b.slope - 3 * (b.f - a.f) / (b.step - a.step)
    cdef double size = max(fabs(d1), fabs(a.slope), fabs(b.slope))  # This prevents overflow.
    cdef double d2 = size * sqrt((d1 / size) * (d1 / size) - (a.slope / size) * (b.slope / size))
    # Two forms of one root, each free of cancellation on its side.
    if d1 + a.slope > 0:
        return a.step + (b.step - a.step) * (d1 + a.slope + d2) / (a.slope + b.slope + 2 * d1)
    return a.step + (b.step - a.step) * a.slope / (d1 + a.slope - d2)


cdef class StrongWolfe(Search):
    cdef Trial low, high
    cdef double width, older_width
    cdef int repeats

    cdef void prepare(self) noexcept nogil:
        self.low = self.origin
        self.high = Trial(INFINITY, INFINITY, NAN)
        self.width = self.older_width = INFINITY
        self.repeats = 0

    cdef bint nears_edge(self, Trial trial) noexcept nogil:
        """Whether the trial has gone half the way to a point that is not finite, and the slope has
        flattened at all.

        Where f flattens as slowly as x log x, the curvature condition holds only at the very edge
        of the domain, and an iterate there would cramp every later step.
        """
        # Without this, the hard families take 12% more calls, and lose three fits.
        return (self.high.f == INFINITY and trial.step >= self.high.step / 2
                and self.origin.slope < trial.slope)

    cdef bint meets_curvature(self, Trial trial) noexcept nogil:
        if self.nears_edge(trial):
            return trial.slope <= -self.c2 * self.origin.slope
        return is_flat_enough(self, self.origin.slope, trial.slope)

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        cdef Trial before = self.low
        cdef bint decreased = (self.decreases(trial)
                               and trial.f <= self.low.f + self.noise_at(trial))
        cdef bint at_limit = trial.step >= self.limit and trial.slope < 0
        if decreased and (self.meets_curvature(trial) or at_limit):
            return ACCEPTABLE
        self.repeats += repeats(trial, self.low) or repeats(trial, self.high)
        if decreased and trial.slope < 0:
            self.low = trial
        else:
            self.high = trial

        self.runaway = self.high.step == INFINITY
        if self.runaway:
            self.repeats = 0
            self.step = self.extrapolate(before, trial)
            return TRY_AGAIN
        if (self.repeats > MOST_REPEATS
                or self.high.step - self.low.step <= CLOSED_BRACKET * self.high.step):
            return GIVE_UP
        if self.high.f == INFINITY:
            self.step = self.step_back(self.low.step, self.high.step)
        else:
            self.step = max(self.zoom(self.low, self.high), self.least_step(before, trial))
        return TRY_AGAIN

    cdef double noise_at(self, Trial trial) noexcept nogil:
        """The noise of f there, where it may be far larger in size than at the origin."""
        return max(self.noise, ROUNDING * fabs(trial.f))

    cdef double least_step(self, Trial before, Trial trial) noexcept nogil:
        """Beside a cliff, interpolation proposes tiny steps. Trust it only as it proves right."""
        if self.low.step == 0:
            return self.high.step * pow(CLIFF, self.trials)
        if self.low.step == trial.step and trial.slope < 0.5 * before.slope:
            return self.low.step + LEAST_PROGRESS * (self.high.step - self.low.step)
        return 0

    cdef double interpolate(self, Trial a, Trial b) noexcept nogil:
        if fabs(b.f - a.f) > CLEAR_OF_NOISE * self.noise_at(a):
            return cubic(a, b)
        return secant(a, b) if b.slope > a.slope else NAN

    cdef double extrapolate(self, Trial a, Trial b) noexcept nogil:
        cdef double step = self.interpolate(a, b)
        cdef bint cautious = self.trials < CAUTIOUS_TRIALS
        cdef double least = 1 + MARGIN if cautious else LEAST_GROWTH
        if step > b.step:
            return clamp(step, least * b.step, MOST_GROWTH * b.step)
        return (GROWTH if cautious else MOST_GROWTH) * b.step

    cdef double zoom(self, Trial a, Trial b) noexcept nogil:
        cdef double width = b.step - a.step
        cdef bint slow = width > SHRINKAGE * self.older_width
        cdef double step = self.interpolate(a, b)
        cdef double order, cautious
        self.older_width, self.width = self.width, width
        if b.f - a.f > CLEAR_OF_NOISE * self.noise_at(a):
            # Fit f = tangent + c t^order. A cubic is far too timid on a steeper wall.
            order = width * (b.slope - a.slope) / (b.f - a.f - width * a.slope)
            cautious = parabola(a, b)
            if order > 3:
                step = a.step + width * pow(a.slope / (a.slope - b.slope), 1 / (order - 1))
            elif cautious < step:
                step = (step + cautious) / 2
        if slow or not a.step <= step <= b.step:
            if 0 < WIDE_BRACKET * a.step < b.step:
                return sqrt(a.step) * sqrt(b.step)
            return a.step + width / 2
        return clamp(step, a.step + MARGIN * width, b.step - MARGIN * width)


cdef inline bint repeats(Trial a, Trial b) noexcept nogil:
    return a.f == b.f and a.slope == b.slope


@cython.final
cdef class WeakWolfe(StrongWolfe):
    """The search of SCALCG and SCG.

    A first trial that keeps over half the starting slope is interpolated once more. The paper
    omits this rule, but without it the step length sticks and its tables do not come out.
    """

    cdef bint meets_curvature(self, Trial trial) noexcept nogil:
        if self.trials == 1 and fabs(trial.slope) > -0.5 * self.origin.slope:
            return False
        return trial.slope >= self.c2 * self.origin.slope


@cython.final
cdef class Exact(StrongWolfe):
    """Strong Wolfe with a tiny c2, which yields once noise keeps the slope from shrinking."""

    cdef bint meets_curvature(self, Trial trial) noexcept nogil:
        cdef bint stuck = (self.trials > EXACT_TRIALS or self.repeats > 0
                           or self.high.step - self.low.step <= EXACT_WIDTH * trial.step)
        cdef double c2 = max(self.c2, EXACT_FALLBACK) if stuck else self.c2
        return fabs(trial.slope) <= -c2 * self.origin.slope


# Hager and Zhang's search: bracket, then double secant steps, with bisection as the safeguard.
#
# It accepts the Wolfe conditions or the approximate ones,
#     c2 slope0 <= slope <= (2 c1 - 1) slope0   with   f <= f0 + epsilon |f0|.

cdef const double APPROXIMATE_EPSILON = 1e-6
# The quadratic fit takes its value at this share of the suggested step.
cdef const double FIT_SHARE = 0.1

cdef enum Stage:  # A stage says what the trial in hand is.
    FIT
    OTHER
    FIRST_SECANT
    SECOND_SECANT


@cython.final
cdef class ApproximateWolfe(Search):
    cdef bint fits  # The first trial comes from a quadratic fit.
    cdef Stage stage
    cdef Trial a, b
    cdef double guess, width

    def __init__(self, double c1, double c2, bint fits=False):
        Search.__init__(self, c1, c2)
        self.fits = fits

    cdef void prepare(self) noexcept nogil:
        self.a = self.origin
        self.b = Trial(INFINITY, INFINITY, NAN)
        # Relative to the ceiling given, not to f0, so that rises cannot add up.
        self.ceiling = max(self.ceiling + APPROXIMATE_EPSILON * fabs(self.origin.f), self.origin.f)
        self.stage = OTHER
        self.guess = self.step
        if self.fits:
            self.stage, self.step = FIT, FIT_SHARE * self.guess
            # The fit reads a difference of values, unless that would drown in their noise.
            self.needs_slope = -self.step * self.origin.slope <= CLEAR_OF_NOISE * self.noise

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        cdef Trial replaced
        if self.stage == FIT:
            self.step = (secant(self.origin, trial) if self.needs_slope
                         else parabola(self.origin, trial))
            self.stage, self.needs_slope = OTHER, True
            if not (trial.f <= self.origin.f + self.noise and 0 < self.step < INFINITY):
                self.step = 2 * self.guess
            elif self.step == trial.step:
                self.step *= 1 + CLOSED_BRACKET  # A repeated step would end the search.
            return TRY_AGAIN
        if self.decreases(trial) and (trial.slope >= self.c2 * self.origin.slope
                                      or trial.step >= self.limit):
            return ACCEPTABLE

        if trial.slope < 0 and trial.f <= self.ceiling:
            replaced, self.a = self.a, trial
        else:
            replaced, self.b = self.b, trial
        self.runaway = self.b.step == INFINITY
        if self.runaway:
            self.step = GROWTH * trial.step
        elif self.b.step - self.a.step <= CLOSED_BRACKET * self.b.step:
            return GIVE_UP
        elif self.b.f == INFINITY:
            self.stage, self.step = OTHER, self.step_back(self.a.step, self.b.step)
        else:
            self.narrow(replaced, trial)
        return TRY_AGAIN

    cdef bint decreases(self, Trial trial) noexcept nogil:
        if trial.f <= self.ceiling and trial.slope <= (2 * self.c1 - 1) * self.origin.slope:
            return True
        return Search.decreases(self, trial)

    cdef void narrow(self, Trial replaced, Trial trial) noexcept nogil:
        cdef double width = self.b.step - self.a.step
        if self.b.slope >= 0:
            if self.stage == FIRST_SECANT and self.propose(SECOND_SECANT, secant(replaced, trial)):
                return
            if self.stage == OTHER or width <= SHRINKAGE * self.width:
                self.width = width
                if self.propose(FIRST_SECANT, secant(self.a, self.b)):
                    return
        self.stage, self.step = OTHER, self.a.step + width / 2

    cdef bint propose(self, Stage stage, double step) noexcept nogil:
        self.stage, self.step = stage, step
        return self.a.step < step < self.b.step


# Searches that only shorten a step, and read only f.

# Raydan's limits on the factor that shortens it.
cdef const double LEAST_SIGMA = 0.1, MOST_SIGMA = 0.5
# A step under this share of the first trial is lost in rounding.
cdef const double SHORTEST_SHARE = 1e-20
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
