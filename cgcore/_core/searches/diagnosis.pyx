"""Why does f not fall along the steepest descent? Compare differences of f with the slope.

Central differences are taken at steps that grow tenfold. One of them counts against the
gradient only if the disagreement stands clear of the rounding and the curvature of f, and
it takes two in a row that agree with each other, which noise does not do.
"""

cimport cython
from libc.float cimport FLT_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from cgcore._core.searches.search cimport CLEAR_OF_NOISE, GIVE_UP, TRY_AGAIN, Search, Trial, Verdict

cdef const int RUNGS = 9  # the most central differences
cdef const double LEAST_MISMATCH = 0.3  # of the slope claimed; a smaller error obstructs no search
cdef const double CURVATURE_MARGIN = 4  # times the second difference, that a mismatch has to exceed
cdef const double AGREEMENT = 0.2  # of the mismatch, within which two differences agree
cdef const double LARGE_CURVATURE = 1e-4  # of f: a second difference past which steps are too long
cdef const double LEAST_FALL = 1e-10  # of f, that counts as a fall


@cython.final
cdef class Diagnosis(Search):
    def __init__(self):
        Search.__init__(self, 0, 1)

    cdef void forget(self) noexcept nogil:
        self.blocked = self.mismatch = self.falls = False

    cdef void configure(self, double level, bint one_sided) noexcept nogil:
        self.level, self.one_sided = level, one_sided

    cdef void prepare(self) noexcept nogil:
        self.needs_slope = self.mismatch = self.blocked = self.suspect = self.falls = False
        self.single = <float>self.origin.f == self.origin.f
        self.observed = self.ahead = NAN

    cdef Verdict update(self, Trial trial) noexcept nogil:
        self.trials += 1
        self.single = self.single and <float>trial.f == trial.f
        if self.trials % 2:
            if trial.f == INFINITY:
                self.blocked = self.trials == 1
                return GIVE_UP
            self.falls |= self.keeps_falling(self.origin.f - self.ahead, self.origin.f - trial.f)
            self.ahead, self.step = trial.f, (2 if self.one_sided else -1) * trial.step
            return TRY_AGAIN if self.step <= self.limit else GIVE_UP

        cdef double h = -trial.step, f = self.origin.f
        cdef double odd = self.ahead - trial.f, even = (self.ahead - f) + (trial.f - f)
        if self.one_sided:
            h, even = trial.step / 2, (trial.f - self.ahead) - (self.ahead - f)
            odd = 2 * (self.ahead - f) - even
        cdef double claimed = 2 * h * self.origin.slope
        cdef double gap = fabs(odd - claimed)
        cdef double rounding = max(self.level, fabs(f) * FLT_EPSILON if self.single else 0)
        cdef bint suspect = gap > max(LEAST_MISMATCH * fabs(claimed),
                                      CURVATURE_MARGIN * fabs(even), CLEAR_OF_NOISE * rounding)
        self.mismatch = (suspect and self.suspect
                         and fabs(odd - 2 * h * self.observed) < AGREEMENT * gap)
        # A value that has not moved at all may only be coarsely rounded: look further first.
        if odd == 0 and even == 0 and self.trials < 2 * RUNGS:
            self.mismatch = False
        self.suspect, self.observed, self.step = suspect, odd / (2 * h), 10 * h
        if self.mismatch or self.trials >= 2 * RUNGS or self.step > self.limit:
            return GIVE_UP
        # Once curvature rules the differences, longer steps say nothing more about the slope.
        return GIVE_UP if fabs(even) > max(gap, LARGE_CURVATURE * fabs(f)) else TRY_AGAIN

    cdef bint keeps_falling(self, double before, double fall) noexcept nogil:
        """Whether f fell about ten times as far over ten times the step, as noise does not."""
        return fall > LEAST_FALL * fabs(self.origin.f) and 6 * before < fall < 12 * before
