"""Measures the slope and the curvature along one direction of the model.

The direction is stretched until its curvature stands clear of the errors, and no further, and is
then made conjugate to those before it. A soft direction thus gets a long step of its own, which is
what resolves a Hessian whose condition number is far beyond 1 / noise.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, copysign, fabs, isfinite, isnan, sqrt

from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.step_limit cimport NEAR
from cgcore._core.minimizer.verification.model cimport Axis, Extent, Model

# Curvatures, as multiples of their error
cdef const double CLEARANCE = 1e5, LEAST_CLEARANCE = 150  # that a probe aims at
cdef const double GRADIENT_CLEARANCE = 1e4  # the same for the error of a gradient
cdef const double WINDOW = 30  # the factor by which it may miss that
cdef const double RESOLVED = 10  # under this, a direction is flat
cdef const double CLEAR = 30  # noise levels: a misfit that is no noise
cdef const double MOST_STRETCH = 1e4  # in one try
cdef const double RETREAT = 30  # from a point that is not finite
cdef const double REGISTERING = 1e3  # epsilons of its size, that a step has at least
cdef const double MOST_SHARE = 1e-4  # the relative error of a gradient that is still allowed for
cdef const int MOST_TRIES = 10, MOST_PASSES = 4
# Of a curvature: if conjugation leaves less, it is measured again.
cdef const double CANCELLED = 1e-2
# Of the curvature: the misfit of a cubic is 1/6, of a quartic 1/4, and of a kink up to 1/2.
cdef const double SOME_MISFIT = 0.1, MOST_MISFIT = 0.3


@cython.final
cdef class Probe(Measurement):
    def __init__(self, Model model, NoiseLevel noise):
        Measurement.__init__(self, model.scale)
        self.model, self.noise = model, noise

    cdef void prepare(self, double variation, double least_noise, double amount) noexcept nogil:
        self.variation, self.least_noise, self.amount = variation, least_noise, amount
        self.least_target = self.doubt = 0

    cdef double level(self) noexcept nogil:
        """Of the noise of f, on the high side."""
        cdef double guess = 0 if self.noise.is_measured() else self.noise.rounding(self.line.f)
        return max(self.noise.here(self.line.f), guess, self.least_noise, DBL_MIN)

    cdef double gradient_error(self) noexcept nogil:
        """Times the size of x. A constant in f costs its values their digits, not a gradient."""
        if self.line.differenced:
            return sqrt(self.level()) * sqrt(self.noise.terms)
        cdef double f = min(fabs(self.line.f), max(self.variation, self.noise.terms))
        return max(self.noise.here(f), self.noise.rounding(f))

    cdef double error(self) noexcept nogil:
        """Of the curvature along d."""
        if self.model.by_values:
            return self.level()
        return max(self.gradient_error() * self.extent.of_limit, DBL_MIN,
                   self.level() if self.line.differenced else self.noise.rounding(0))

    cdef double target(self) noexcept nogil:
        """Where f is very noisy, a probe has to make do with less."""
        cdef double error = self.error(), variation = max(self.variation, self.noise.terms)
        return max(error * clamp(cbrt(variation) / cbrt(error), LEAST_CLEARANCE, CLEARANCE),
                   self.least_target)

    cdef double usual_factor(self) noexcept nogil:
        """For a gradient: the length at which its error equals the bend of an ordinary f."""
        cdef double share = self.gradient_error() / max(self.variation, self.noise.terms)
        return 2 * sqrt(clamp(share, self.line.epsilon, MOST_SHARE)) / self.extent.of_size

    cdef Request start(self) noexcept nogil:
        """Along line.v.d, which has about the right length for values."""
        self.adapts, self.passes, self.extent = True, 0, self.model.extent()
        return self.begin_pass(1 if self.model.by_values else self.usual_factor())

    cdef Request repeat(self, double factor) noexcept nogil:
        """Along a multiple of d, as it is."""
        self.adapts, self.extent = False, self.model.extent()
        return self.begin_pass(factor)

    cdef Request begin_pass(self, double factor) noexcept nogil:
        self.tries, self.length, self.too_short, self.too_long = 0, 1, 0, INFINITY
        self.box_room = self.feasible()
        self.longest = min(NEAR / self.extent.of_limit, self.box_room)
        if not 0 < self.longest < INFINITY:
            self.axis = Axis(NAN, NAN)
            return DONE
        return self.place(self.allowed(factor))

    cdef double allowed(self, double factor) noexcept nogil:
        return min(max(factor, REGISTERING * self.line.epsilon / self.extent.of_size),
                   self.longest / self.length)

    cdef double feasible(self) noexcept nogil:
        """The multiple of d that leaves room for values on both sides, and beside another step."""
        cdef double most = INFINITY
        cdef Py_ssize_t i
        for i in range(self.space.n if self.line.box is not None and self.model.by_values else 0):
            if self.line.v.d[i] != 0:
                most = min(most, self.model.gap(i) / fabs(self.line.v.d[i]) / 2)
        return most

    cdef Request place(self, double factor) noexcept nogil:
        """A gradient is taken uphill, so that the iterate stays the best point, unless a bound
        would cut that step more. d becomes exactly the move that is made."""
        cdef const Bounds *box = self.space.box
        cdef const double *x = self.line.v.x
        cdef double *sums = self.space.reduction.sums
        cdef double move, uphill = 0, cut = 0
        cdef Py_ssize_t i
        self.tries, self.length = self.tries + 1, self.length * factor
        self.extent = Extent(factor * self.extent.of_size, factor * self.extent.of_limit)
        if not self.model.by_values:
            for i in range(self.space.n):
                move = factor * self.line.v.d[i]
                uphill += move and move * self.line.v.g[i]
                if box != NULL:
                    cut += fabs(move) * (
                        (not lower_bound(box, i) <= x[i] + move <= upper_bound(box, i))
                        - (not lower_bound(box, i) <= x[i] - move <= upper_bound(box, i)))
            self.space.reduction.clear()
            sums[0], sums[1] = uphill, cut
            self.space.reduction.reduce()
            factor = copysign(factor, -sums[1] or sums[0])
        for i in range(self.space.n):
            self.line.aim(i, clamp(x[i] + factor * self.line.v.d[i], lower_bound(box, i),
                                   upper_bound(box, i)) - x[i])
        self.line.place(1)
        self.stage = AHEAD
        return VALUE if self.model.by_values else PROBE_VALUE_AND_GRADIENT

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        cdef Axis *other = self.model.axes + self.other
        self.noise.best.note_probe(gradient)
        if self.stage == MIXED:
            self.line.aim_along(self.model.product(0))
            self.mixed[self.other] = (rise - self.ahead) - (other.slope + other.curvature / 2)
            self.other += 1
            return self.mix()
        self.misfit = 0
        if rise == INFINITY:
            self.axis = Axis(NAN, NAN)
        elif self.stage == BEHIND:
            self.axis = Axis((self.ahead - rise) / 2, self.ahead + rise)
        elif self.model.by_values:
            self.ahead, self.stage = rise, BEHIND
            self.line.place(-1)
            return VALUE
        else:
            self.ahead = rise
            self.read_gradient(gradient)
        return self.stretch() if self.adapts else DONE

    cdef void read_gradient(self, const double *gradient) noexcept nogil:
        """(x'y)^2 / d'y is at most x'Hx, and so shows how large the terms of f are."""
        cdef double *y = self.model.product(self.model.count)
        cdef double *sums = self.space.reduction.sums
        cdef double move, slope = 0, curvature = 0, along_x = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            move = self.line.v.d[i]
            y[i] = gradient[i] - self.line.v.g[i] if self.model.is_free(i) else 0
            if self.model.is_free(i):
                slope, curvature = slope + move * self.line.v.g[i], curvature + move * y[i]
                along_x = max(along_x, fabs(y[i] * self.line.v.x[i]))
        self.space.reduction.clear()
        sums[0], sums[1], self.space.reduction.maxima.largest = slope, curvature, along_x
        self.space.reduction.reduce()
        self.axis, along_x = Axis(sums[0], sums[1]), self.space.reduction.maxima.largest
        self.misfit = fabs(self.ahead - self.axis.slope - self.axis.curvature / 2)
        # Soft directions show little of the terms, so the fall of f stands in for them here.
        self.misfit = max(0.0, self.misfit - CLEAR * max(
            self.level(), self.line.epsilon * sqrt(fabs(self.line.f)) * sqrt(self.variation)))
        if CLEAR * max(self.error(), self.misfit) < self.axis.curvature:
            self.noise.set_terms(max(self.noise.terms, along_x * (along_x / self.axis.curvature)))

    cdef Request stretch(self) noexcept nogil:
        """Try another length, unless this one will do. Where f and its gradient disagree, longer
        probes tell why: noise falls behind the curvature, and a kink or an error does not."""
        cdef double size = fabs(self.axis.curvature), factor = 1
        cdef bint disagrees = self.misfit > MOST_MISFIT * size
        self.is_quadratic = self.misfit <= SOME_MISFIT * size
        if disagrees:
            self.least_target = CLEAR * min(self.misfit * WINDOW, self.amount)
        cdef double target = self.target()
        cdef double window = min(WINDOW, target / (CLEAR * self.error()))
        if not isfinite(size) or disagrees and self.too_short and self.misfit > WINDOW * target:
            self.longest = self.too_short or self.length / RETREAT
            factor = self.longest / self.length
        elif disagrees or size < target / window or self.model.by_values and size > target * window:
            factor = min(self.stretch_for(max(size, self.misfit), target), MOST_STRETCH)
            if factor > 1:
                self.too_short = self.length
            else:
                self.too_long = self.length
            if not self.too_short <= self.length * factor <= self.too_long:
                factor = sqrt(self.too_short * self.too_long) / self.length
            factor = self.allowed(factor)
        if not (0.5 < factor < 2 and isfinite(size)) and self.tries < MOST_TRIES:
            return self.place(factor)
        if not isfinite(size):
            return DONE
        if disagrees:
            self.doubt = max(self.doubt, self.misfit)
        self.other = 0
        self.is_flat = fabs(self.axis.curvature) < RESOLVED * self.error()
        return DONE if self.is_flat or not (self.model.room and self.model.count) else self.mix()

    cdef double stretch_for(self, double curvature, double target) noexcept nogil:
        """The error of a gradient grows with the step too, so a stretch gains less on it."""
        cdef double factor = sqrt(target / curvature)
        if self.model.by_values or factor < 1 or target == self.least_target:
            return factor
        return max(factor,
                   GRADIENT_CLEARANCE * self.gradient_error() * self.extent.of_limit / curvature)

    cdef Request mix(self) noexcept nogil:
        """Find the curvature of d with each earlier step, and take those parts out of it."""
        if not self.model.by_values:
            self.model.dots(self.model.product(self.model.count), self.model.step_list, self.mixed)
        while self.model.by_values and self.other < self.model.count:
            if self.model.learnt[self.other] != 0:
                self.space.copy(self.line.v.d, self.model.product(0))
                self.line.add(1, self.model.step(self.other))
                self.line.place(1)
                self.stage = MIXED
                return VALUE
            self.other += 1
        cdef double before = fabs(self.axis.curvature)
        cdef double amplification = self.model.conjugate(&self.axis, self.mixed)
        self.extent, self.passes = self.model.extent(), self.passes + 1
        cdef double after = fabs(self.axis.curvature), least = RESOLVED * self.error()
        self.is_flat = after < least
        cdef double needed = CLEAR * amplification * self.error() if self.model.by_values else least
        if after >= max(CANCELLED * before, needed) or self.passes == MOST_PASSES or isnan(after):
            return DONE
        return self.begin_pass(max(self.stretch_for(max(after, least / RESOLVED), self.target()),
                                   0 if self.model.by_values else self.usual_factor()))
