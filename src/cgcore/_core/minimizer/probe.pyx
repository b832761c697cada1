"""Measures the slope and the curvature of f along line.v.d, by two values or by one gradient.

The direction is stretched until its curvature stands clear of the errors, and no further. A soft
direction thus gets a long step of its own, which is what resolves a Hessian whose condition number
is far beyond 1 / noise.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, copysign, fabs, isfinite, sqrt

from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.measurements cimport Measurement
from cgcore._core.minimizer.model cimport Axis, Extent, Model
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.steps cimport MOST_STRETCH, RETREAT, Bracket, seek_step

cdef const double LEAST_CLEARANCE = 150  # Where f is very noisy, a probe makes do with this.
cdef const double GRADIENT_CLEARANCE = 1e4  # It aims so far above the error of a gradient.
cdef const double WINDOW = 30  # It may miss its aim by this factor.
cdef const double REGISTERING = 1e3  # It is at least so many epsilons of |x| long.
# A relative error of the gradient is allowed for up to this size.
cdef const double MOST_GRADIENT_ERROR = 1e-4
cdef const int MOST_TRIES = 12
# The misfit of a cubic is 1/6 of its curvature, that of a quartic 1/4, and of a kink up to 1/2.
cdef const double SOME_MISFIT = 0.1, MOST_MISFIT = 0.3


cdef class Probe(Measurement):
    def __init__(self, Model model):
        Measurement.__init__(self, model.scale)
        self.model = model

    cdef void prepare(self, Demands demands) noexcept nogil:
        """Call it once for each model."""
        self.demands, self.least_target = demands, 0
        self.reading.extent = Extent(0, 0, 0)

    cdef Request start(self) noexcept nogil:
        """For values, d should have about the right length."""
        self.adapts, self.reading.extent = True, self.model.extent()
        return self.begin(self.first_factor())

    cdef Request start_again(self, double curvature) noexcept nogil:
        """Probe a d that is expected to have this curvature."""
        curvature = max(fabs(curvature), self.error())
        return self.begin(max(sqrt(self.aim_for(curvature) / curvature), self.first_factor()))

    cdef Request repeat(self, double factor) noexcept nogil:
        """Probe that multiple of d, and seek no other length."""
        self.adapts, self.reading.extent = False, self.model.extent()
        return self.begin(factor)

    cdef void set_axis(self, Axis axis) noexcept nogil:
        """d has been made conjugate to other directions, which has left it with this axis."""
        self.reading.axis, self.reading.extent = axis, self.model.extent()
        self.reading.is_flat = fabs(axis.curvature) < RESOLVED * self.error()

    cdef Request begin(self, double factor) noexcept nogil:
        self.tries, self.length, self.bracket = 0, 1, Bracket(0, INFINITY)
        self.box_room = self.room()
        self.longest = min(self.demands.reach / self.reading.extent.of_limit, self.box_room)
        if not 0 < self.longest < INFINITY:
            self.reading.axis = Axis(NAN, NAN)
            return DONE
        return self.place(min(max(factor, self.shortest()), self.longest))

    cdef double shortest(self) noexcept nogil:
        return min(REGISTERING * self.line.epsilon * self.length / self.reading.extent.of_x,
                   self.longest)

    cdef Request place(self, double factor) noexcept nogil:
        """Multiply d by the factor, and round it to the very move that is made."""
        cdef const Bounds *box = self.space.box
        cdef const double *x = self.line.v.x
        cdef Extent *extent = &self.reading.extent
        cdef Py_ssize_t i
        self.tries, self.length = self.tries + 1, self.length * factor
        extent[0] = Extent(factor * extent.of_size, factor * extent.of_limit, factor * extent.of_x)
        factor = self.side(factor)
        for i in range(self.space.n):
            self.line.aim(i, clamp(x[i] + factor * self.line.v.d[i], lower_bound(box, i),
                                   upper_bound(box, i)) - x[i])
        self.line.place(1)
        return self.ask()

    cdef Request stretch(self) noexcept nogil:
        """Try another length, unless this one will do. Where f and its gradient disagree, longer
        probes tell why: noise falls behind the curvature, and a kink or an error does not."""
        if not self.adapts:
            return DONE
        cdef double size = fabs(self.reading.axis.curvature), length = 0
        cdef bint disagrees = self.misfit > MOST_MISFIT * size
        self.reading.is_quadratic = self.misfit <= SOME_MISFIT * size
        if disagrees:
            self.least_target = CLEAR * min(self.misfit * WINDOW, self.model.amount)
        cdef double target = self.target(), error = self.error()
        cdef double window = clamp(target / (self.demands.clearance * error), 2, WINDOW)
        if not isfinite(size) or (
                disagrees and self.bracket.too_short and self.misfit > WINDOW * target):
            length = self.longest = self.bracket.too_short or self.length * RETREAT
        elif disagrees or size < target / window or self.is_too_long(size, window):
            length = seek_step(&self.bracket, self.length, max(size, self.misfit),
                               self.aim_for(max(size, self.misfit)), self.shortest(), self.longest)
        if length and self.tries < MOST_TRIES:
            return self.place(length / self.length)
        self.reading.is_flat = size < RESOLVED * error
        if isfinite(size):
            self.model.note_probe(
                0 if self.reading.is_flat
                else self.reading.axis.curvature / self.reading.extent.of_size ** 2,
                self.misfit if disagrees else 0)
        return DONE

    cdef double target(self) noexcept nogil:
        """Return the curvature to aim at. The cube root balances the error from the noise against
        that from the third derivative."""
        cdef double error = self.error(), clearance = CLEARANCE
        cdef double variation = max(self.model.fall, min(self.model.noise.terms, fabs(self.line.f)))
        if variation < error * CLEARANCE * CLEARANCE * CLEARANCE:
            clearance = max(cbrt(variation / error), LEAST_CLEARANCE)
        return max(error * max(clearance, 2 * self.demands.clearance), self.least_target)

    cdef double error(self) noexcept nogil:
        """Return the error of the curvature along d."""
        return self.model.level()

    cdef double first_factor(self) noexcept nogil:
        """Return the multiple of d to try first."""
        return 1

    cdef double room(self) noexcept nogil:
        """Return the longest multiple of d that the bounds allow."""
        return INFINITY

    cdef double side(self, double factor) noexcept nogil:
        """Return the factor with the sign of the side to probe."""
        return factor

    cdef Request ask(self) noexcept nogil:
        return VALUE

    cdef double aim_for(self, double curvature) noexcept nogil:
        """Return the curvature to aim at from this one."""
        return self.target()

    cdef bint is_too_long(self, double curvature, double window) noexcept nogil:
        return False


@cython.final
cdef class ValueProbe(Probe):
    cdef double target(self) noexcept nogil:
        return self.demands.target or Probe.target(self)

    cdef double room(self) noexcept nogil:
        """There has to be room on both sides, and beside another step."""
        cdef double most = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n if self.line.box is not None else 0):
            if self.line.v.d[i] != 0:
                most = min(most, self.model.gap(i) / fabs(self.line.v.d[i]) / 2)
        return most

    cdef bint is_too_long(self, double curvature, double window) noexcept nogil:
        return curvature > self.target() * window

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f, ahead = self.reading.ahead
        self.model.noise.best.note_probe(gradient)
        if rise < INFINITY and self.line.step > 0:
            self.reading.ahead = rise
            self.line.place(-1)
            return VALUE
        self.reading.axis = Axis((ahead - rise) / 2, ahead + rise if rise < INFINITY else NAN)
        return self.stretch()


@cython.final
cdef class GradientProbe(Probe):
    cdef double gradient_error(self) noexcept nogil:
        """Return the error of the gradient, times the size of x. A constant in f costs its values
        their digits, but not a gradient."""
        cdef double terms = self.model.noise.terms
        if self.line.differenced:
            return sqrt(self.model.level()) * sqrt(terms)
        cdef double f = min(fabs(self.line.f), max(self.model.fall, terms))
        return max(self.model.noise.here(f), self.model.noise.rounding(f))

    cdef double error(self) noexcept nogil:
        cdef double least = self.model.noise.rounding_of_x()
        return max(self.gradient_error() * self.reading.extent.of_limit, DBL_MIN,
                   self.model.level() if self.line.differenced else least)

    cdef double first_factor(self) noexcept nogil:
        """At this length, the error of the gradient equals the bend of an ordinary f."""
        cdef double share = self.gradient_error() / max(self.model.fall, self.model.noise.terms)
        share = clamp(share, self.line.epsilon, MOST_GRADIENT_ERROR)
        return 2 * sqrt(share) / self.reading.extent.of_size

    cdef double side(self, double factor) noexcept nogil:
        """The probe goes uphill, so that the iterate stays the best point, unless a bound would
        cut that step more."""
        cdef const Bounds *box = self.space.box
        cdef const double *x = self.line.v.x
        cdef double move, uphill = 0, cut = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move = factor * self.line.v.d[i]
            uphill += move and move * self.line.v.g[i]
            if box != NULL:
                cut += fabs(move) * (
                    (not lower_bound(box, i) <= x[i] + move <= upper_bound(box, i))
                    - (not lower_bound(box, i) <= x[i] - move <= upper_bound(box, i)))
        return copysign(factor, -self.model.total(cut) or self.model.total(uphill))

    cdef Request ask(self) noexcept nogil:
        return PROBE_VALUE_AND_GRADIENT

    cdef double aim_for(self, double curvature) noexcept nogil:
        """The error of a gradient grows with the step too, so a stretch gains less on it."""
        cdef double target = self.target()
        cdef double error = self.gradient_error() * self.reading.extent.of_limit
        cdef double clear = GRADIENT_CLEARANCE * error
        if target < curvature or target == self.least_target:
            return target
        return max(target, clear * min(clear / curvature, MOST_STRETCH * MOST_STRETCH))

    cdef Request read(self, const double *gradient) noexcept nogil:
        self.model.noise.best.note_probe(gradient)
        self.reading.ahead = self.line.trial.f - self.line.f
        self.reading.axis, self.misfit = Axis(NAN, NAN), 0
        if self.reading.ahead < INFINITY:
            self.read_gradient(gradient)
        return self.stretch()

    cdef void read_gradient(self, const double *gradient) noexcept nogil:
        """(x_i y_i)^2 / d'y is at most H_ii x_i^2, and so shows how large the terms of f are."""
        cdef double *y = self.product if self.product != NULL else self.line.scratch()
        cdef double *sums = self.space.reduction.sums
        cdef double move, term, slope = 0, curvature = 0, largest = 0, total = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if self.model.is_free(i):
                move, y[i] = self.line.v.d[i], gradient[i] - self.line.v.g[i]
                slope, curvature = slope + move * self.line.v.g[i], curvature + move * y[i]
                term = fabs(y[i] * self.line.v.x[i])
                largest, total = max(largest, term), total + term
            else:
                y[i] = 0
        if self.space.reduction.distributed:
            self.space.reduction.clear()
            sums[0], sums[1], sums[2] = slope, curvature, total
            self.space.reduction.maxima.largest = largest
            self.space.reduction.reduce()
            slope, curvature, total = sums[0], sums[1], sums[2]
            largest = self.space.reduction.maxima.largest
        self.reading.axis = Axis(slope, curvature)
        # Soft directions show little of the terms, so the fall of f stands in for them here.
        cdef double rounding = self.line.epsilon * sqrt(fabs(self.line.f)) * sqrt(self.model.fall)
        self.misfit = max(0.0, fabs(self.reading.ahead - slope - curvature / 2)
                          - CLEAR * max(self.model.level(), rounding))
        if CLEAR * max(self.error(), self.misfit) < curvature:
            self.model.note_terms(largest * (largest / curvature), total * (total / curvature))


cdef class DirectionSet(Measurement):
    """It chooses the directions of a model one after another, and has each of them probed."""

    def __init__(self, Model model):
        Measurement.__init__(self, model.scale)
        self.model = model

    cdef bint has_next(self) noexcept nogil:
        return False

    cdef Request next(self) noexcept nogil:
        """Begin the next direction. Once this or `read` returns DONE, it is in line.v.d."""
        return DONE

    cdef void add(self) noexcept nogil:
        """Add that direction to the model. If its curvature is not finite, the set ends."""

    cdef bint wants_ray(self, bint is_soft) noexcept nogil:
        """Return whether a ray has to search along that direction, which it will then do."""
        return False

    cdef Axis aim_most_concave(self) noexcept nogil:
        """Set d to a direction of negative curvature, if the last few have pointed to one."""
        return Axis(0, 0)

    cdef Request check_smoothness(self) noexcept nogil:
        """After the last direction, make any calls that test whether the model can be trusted."""
        return DONE

    cdef void teach(self) noexcept nogil:
        """After a veto, tell the method what has been measured."""
