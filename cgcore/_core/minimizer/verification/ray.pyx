"""Looks for a lower point along d, by values: at growing lengths for as long as f does not rise,
and at shorter ones if the first has overshot. `Best` keeps the lowest.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.scale cimport Scale

cdef const double LENGTHENING = 4, LEVEL_LENGTHENING = 16  # the second while f shows no change
# First trials, beyond which the parabola has to have its vertex.
cdef const double MORE_TO_COME = 1.1
cdef const double SHORTEST_SHARE = 0.1  # of the last trial
cdef const double NEIGHBOUR = 1 - 1e-6  # times the lowest trial
cdef const double SAME_DECREASE = 0.05  # the share within which it has to give the same
cdef const int MOST_RETREATS = 8


@cython.final
cdef class Ray(Measurement):
    def __init__(self, Scale scale, Best best):
        Measurement.__init__(self, scale)
        self.best = best

    cdef Request start(self, double slope, double step, double longest, double tolerance,
                       double least) noexcept nogil:
        """With no finite `least`, it makes one trial, which wins unless it lies higher."""
        self.slope, self.longest, self.tolerance, self.least = slope, longest, tolerance, least
        self.lowest = self.trials = 0
        self.retreats = self.is_level = self.confirms = False
        self.line.place(min(step, longest))
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f, t = self.line.step
        cdef double bend = rise - self.slope * t
        cdef double vertex = -self.slope * t / (2 * bend) * t if bend > self.least else INFINITY
        cdef bint rises = rise > self.lowest + self.tolerance
        cdef bint has_overshot = self.lowest == 0 and (self.retreats or self.trials == 0)
        if self.confirms:
            self.best.note_probe(gradient)
            if not fabs(rise - self.lowest) < -SAME_DECREASE * self.lowest:
                self.best.keep_trial()
            return DONE
        self.best.note_trial(gradient, self.least == INFINITY or rise < -self.least)
        self.lowest, self.trials = min(self.lowest, rise), self.trials + 1
        if has_overshot and rise > -self.least and self.trials <= MOST_RETREATS:
            vertex = vertex if rise < INFINITY else SHORTEST_SHARE * t
            if vertex < t and -self.slope * vertex / 2 > self.least:
                self.retreats = True
                self.line.place(max(vertex, SHORTEST_SHARE * t))
                return VALUE
        if rises or self.retreats or (
                self.trials == 1 and rise < -self.least and vertex < MORE_TO_COME * t):
            return self.end()
        if t >= self.longest:
            self.is_level = True
            return self.end()
        self.line.place(min(self.longest, t * (
            LENGTHENING if fabs(rise) > self.least else LEVEL_LENGTHENING)))
        return VALUE

    cdef Request end(self) noexcept nogil:
        """Far out, f may be mere rounding error. So a decrease that the slope did not promise has
        to show at a neighbouring point too."""
        self.confirms = self.best.f < INFINITY and self.lowest < min(
            -self.tolerance, -self.least, 2 * self.slope * self.best.step)
        if not self.confirms:
            return DONE
        self.line.place(NEIGHBOUR * self.best.step)
        return VALUE
