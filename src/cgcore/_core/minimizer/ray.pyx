"""Looks for a lower point along line.v.d, by values. `Best` keeps the lowest.

It tries growing lengths for as long as f does not rise, and shorter ones if the first has overshot.
The step limit rests on the sizes that the variables have had so far. So if f is still level there,
the ray goes on by many orders of magnitude: the minimum may lie where no variable has yet been.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.steps cimport MOST_STRETCH

# Each trial is longer by the first factor, or by the second while f shows no change.
cdef const double LENGTHENING = 4, LEVEL_LENGTHENING = 16
# After a gain, the ray goes on if the vertex of the parabola lies beyond so many first trials.
cdef const double MORE_TO_COME = 1.1
cdef const double SHORTEST_SHARE = 0.1  # A shorter trial is at least this share of the last.
cdef const int MOST_RETREATS = 8, MOST_TRIALS = 100
cdef const double NUDGE = 1e-2  # A far decrease is confirmed at a step shorter by this share.


@cython.final
cdef class Ray(Measurement):
    def __init__(self, Scale scale, NoiseLevel noise):
        Measurement.__init__(self, scale)
        self.noise, self.best = noise, noise.best

    cdef Request start(self, double slope, double step, RayLimits limits) noexcept nogil:
        self.slope, self.limits = slope, limits
        self.lowest = self.trials = self.unconfirmed = 0
        self.retreats = self.is_level = self.has_risen = self.has_passed_over = False
        return self.go_to(min(step, limits.longest))

    cdef Request go_to(self, double step) noexcept nogil:
        if self.trials == MOST_TRIALS:
            return DONE
        self.trials += 1
        self.line.place(step)
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        self.has_risen |= self.limits.tolerance < rise < INFINITY
        return self.read_far(rise, gradient) if self.is_level else self.read_near(rise, gradient)

    cdef Request read_near(self, double rise, const double *gradient) noexcept nogil:
        cdef double t = self.line.step, least = self.limits.least, bend = rise - self.slope * t
        cdef double vertex = -self.slope * t / (2 * bend) * t if bend > least else INFINITY
        cdef bint rises = rise > self.lowest + self.limits.tolerance
        cdef bint has_overshot = self.lowest == 0 and (self.retreats or self.trials == 1)
        # An f that falls to 0 by orders of magnitude has no minimum short of where it underflows.
        cdef bint vanishes = 0 < MOST_STRETCH * self.line.trial.f < min(self.line.f, self.best.f)
        self.best.note_trial(gradient, least == INFINITY or rise < -least)
        self.lowest, self.end, self.end_rise = min(self.lowest, rise), t, rise
        if has_overshot and rise > -least and self.trials <= MOST_RETREATS:
            vertex = vertex if rise < INFINITY else SHORTEST_SHARE * t
            if vertex < t and -self.slope * vertex / 2 > least:
                self.retreats = True
                return self.go_to(max(vertex, SHORTEST_SHARE * t))
        if rises or self.retreats or (
                self.trials == 1 and rise < -least and vertex < MORE_TO_COME * t):
            return DONE
        if t < self.limits.longest:
            t *= LENGTHENING if fabs(rise) > least else LEVEL_LENGTHENING
            return self.go_to(min(self.limits.longest, t))
        if vanishes and LENGTHENING * t <= self.limits.farthest:
            return self.go_to(LENGTHENING * t)
        self.is_level, self.lowest_f = True, self.noise.lowest
        return self.go_further() if self.lowest >= -least else DONE

    cdef Request go_further(self) noexcept nogil:
        if 2 * self.line.step > self.limits.farthest:
            return DONE
        return self.go_to(min(MOST_STRETCH * self.line.step, self.limits.farthest))

    cdef Request read_far(self, double rise, const double *gradient) noexcept nogil:
        """Far from x, the terms of f may grow and cancel, and their rounding errors can look like
        a decrease. A true one changes in proportion when the step is nudged."""
        cdef double t = self.line.step, change
        self.noise.set_lowest(self.lowest_f)
        self.best.note_probe(gradient)
        if self.unconfirmed:
            change = (1 + rise / self.unconfirmed) / self.nudge()
            if 1 / LENGTHENING < change < LENGTHENING:
                self.best.note_trial(gradient)
                self.lowest = rise
            return DONE
        self.has_passed_over |= -self.limits.far_least <= rise < -self.limits.least
        if rise < -max(self.limits.least, self.limits.far_least):
            self.unconfirmed = -rise
            return self.go_to(t * (1 - self.nudge()))
        if t < 0:
            return DONE
        # A rise on one side of a level stretch may be a fall on the other.
        return self.go_to(-t) if rise > self.limits.tolerance else self.go_further()

    cdef double nudge(self) noexcept nogil:
        """Return a share of the step that changes f by more than its noise."""
        return min(max(NUDGE, LEVEL_LENGTHENING * self.noise.level(self.line.f) / self.unconfirmed),
                   0.5)
