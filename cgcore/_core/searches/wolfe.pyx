"""Bracketing with cubic interpolation, under three tests of acceptance.

`low` always satisfies the decrease condition and slopes down; `high`, once there is one,
slopes up or lies too high. So an acceptable step lies between them.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, pow, sqrt

from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.searches.search cimport (
    ACCEPTABLE, CLEAR_OF_NOISE, CLOSED_BRACKET, GIVE_UP, GROWTH, SHRINKAGE, TRY_AGAIN, Search,
    Trial, Verdict, parabola, secant
)

# Of the values at an end of the bracket: the points no longer differ.
cdef const int MOST_REPEATS = 3
cdef const double ROUNDING = 1e-14  # the relative error of an f that is computed with care
cdef const double CLIFF = 1e-3  # the least share of the bracket, compounded at each trial
cdef const double PLATEAU_RETREAT = 0.02  # of the step
cdef const double LEAST_PROGRESS = 0.2  # the same, after a trial that hardly flattened the slope
cdef const double MARGIN = 1e-9  # the least share of the bracket between a trial and an end
cdef const int CAUTIOUS_TRIALS = 5  # extrapolations before they have to speed up
cdef const double LEAST_GROWTH = 1.5  # of the step, from then on
cdef const double MOST_GROWTH = 100
cdef const double WIDE_BRACKET = 100  # the ratio of its ends from which bisection is geometric
cdef const int EXACT_TRIALS = 30  # after these, or in a bracket of EXACT_WIDTH, the slope is noise
cdef const double EXACT_WIDTH = 1e-10
cdef const double EXACT_FALLBACK = 0.1  # the c2 that an exact search then settles for


cdef double cubic(Trial a, Trial b) noexcept nogil:
    """The minimum of the cubic through two trials with a.step < b.step, or NaN."""
    cdef double d1 = a.slope + b.slope - 3 * (b.f - a.f) / (b.step - a.step)
    cdef double size = max(fabs(d1), fabs(a.slope), fabs(b.slope))  # against overflow
    cdef double d2 = size * sqrt((d1 / size) * (d1 / size) - (a.slope / size) * (b.slope / size))
    # Two forms of one root, each free of cancellation on its side.
    if d1 + a.slope > 0:
        return a.step + (b.step - a.step) * (d1 + a.slope + d2) / (a.slope + b.slope + 2 * d1)
    return a.step + (b.step - a.step) * a.slope / (d1 + a.slope - d2)


cdef class StrongWolfe(Search):
    cdef Trial low, high
    cdef double width, older_width
    cdef int repeats
    cdef bint seeks_wells  # it retreats far from a plateau, as no published search does

    def __init__(self, double c1, double c2, bint seeks_wells=True):
        Search.__init__(self, c1, c2)
        self.seeks_wells = seeks_wells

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
        return (self.high.f == INFINITY and trial.step >= self.high.step / 2
                and self.origin.slope < trial.slope)

    cdef bint meets_curvature(self, Trial trial) noexcept nogil:
        if self.nears_edge(trial):
            return trial.slope <= -self.c2 * self.origin.slope
        return fabs(trial.slope) <= -self.c2 * self.origin.slope

    cdef Verdict choose(self, Trial trial) noexcept nogil:
        cdef Trial before = self.low
        cdef bint decreased = (self.decreases(trial)
                               and trial.f <= self.low.f + self.noise_at(trial))
        cdef bint at_limit = trial.step >= self.limit and trial.slope < 0
        if decreased and (self.meets_curvature(trial) or at_limit):
            return ACCEPTABLE
        cdef bint on_plateau = self.seeks_wells and self.is_plateau(trial)
        self.repeats += not on_plateau and (repeats(trial, self.low) or repeats(trial, self.high))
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
        elif on_plateau:
            self.step = PLATEAU_RETREAT * trial.step
        else:
            self.step = max(self.zoom(self.low, self.high), self.least_step(before, trial))
        return TRY_AGAIN

    cdef bint is_plateau(self, Trial trial) noexcept nogil:
        """Whether the trial is far beyond a narrow well: f is higher and level, and has risen by
        a sliver of what the first slope would have changed it."""
        cdef double rise = trial.f - self.origin.f
        return (self.low.step == 0 and CLEAR_OF_NOISE * self.noise_at(trial) < rise
                and fabs(trial.slope) * trial.step < PLATEAU_RETREAT * rise
                and rise < -PLATEAU_RETREAT * trial.step * self.origin.slope)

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
