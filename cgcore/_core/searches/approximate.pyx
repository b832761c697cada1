"""Hager and Zhang's search: bracket, then double secant steps, with bisection as the safeguard.

It accepts the Wolfe conditions or the approximate ones,
    c2 slope0 <= slope <= (2 c1 - 1) slope0   with   f <= f0 + epsilon |f0|.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs

from cgcore._core.searches.search cimport (
    ACCEPTABLE, CLEAR_OF_NOISE, CLOSED_BRACKET, GIVE_UP, GROWTH, SHRINKAGE, TRY_AGAIN, Search,
    Trial, Verdict, parabola, secant
)

cdef const double APPROXIMATE_EPSILON = 1e-6
cdef const double FIT_SHARE = 0.1  # of the suggested step, where the quadratic fit takes its value

cdef enum Stage:  # what the trial in hand is
    FIT
    OTHER
    FIRST_SECANT
    SECOND_SECANT


@cython.final
cdef class ApproximateWolfe(Search):
    cdef bint fits  # whether the first trial comes from a quadratic fit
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
                self.step *= 1 + CLOSED_BRACKET  # a repeated step would end the search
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
