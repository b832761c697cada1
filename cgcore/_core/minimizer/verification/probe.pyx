"""Measures the slope and the curvature along one direction of the model.

The direction is stretched until its curvature stands clear of the noise, and is then made conjugate
to those before it. A soft direction thus gets a long step of its own, which is what resolves a
Hessian whose condition number is far beyond 1 / noise.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt

from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.measurement cimport Measurement
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.step_limit cimport NEAR
from cgcore._core.minimizer.verification.model cimport Axis, Extent, Model

# Curvatures, in noise levels
cdef const double LEAST_CLEARANCE = 1e3, MOST_CLEARANCE = 1e6
cdef const double DIFFERENCED_CLEARANCE = 1e2  # on top, where the gradients are differences
cdef const double RESOLVED = 30  # under this, a direction is flat
cdef const double MOST_STRETCH = 1e4  # in one try
cdef const double RETREAT = 30  # from a point that is not finite
cdef const double REGISTERING = 1e3  # epsilons of its size, that a step has at least
cdef const double LONGEST_GUESS = 1e-2  # of its extent, that a first try has at most
cdef const int MOST_TRIES = 10, MOST_PASSES = 4
cdef const double CANCELLED = 1e-2  # of a curvature: if conjugation leaves less, it is measured again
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
        """Of the noise of f."""
        return max(self.noise.here(self.line.f), self.least_noise, DBL_MIN)

    cdef void set_target(self, bint by_values) noexcept nogil:
        """Far above the noise, and far below the variation of f. A constant in f costs its values
        their digits, but not a gradient."""
        cdef double noise = self.level(), variation = max(self.variation, self.noise.terms)
        if not (by_values or self.line.differenced):
            noise = max(self.noise.here(min(fabs(self.line.f), variation)), DBL_MIN)
        cdef double clearance = clamp(sqrt(variation) / sqrt(noise), LEAST_CLEARANCE, MOST_CLEARANCE)
        if self.line.differenced and not by_values:
            noise *= DIFFERENCED_CLEARANCE
        self.target = max(clearance * noise, self.least_target)
        self.low, self.high = self.target / sqrt(clearance), self.target * sqrt(clearance)
        if not (by_values or self.least_target):
            self.low = RESOLVED * noise

    cdef Request start(self, double expected) noexcept nogil:
        """Along line.v.d, which is expected to have that curvature; 0 if it has the right length."""
        cdef double factor = 1
        self.adapts, self.passes, self.extent = True, 0, self.model.extent()
        if not self.model.by_values:
            self.set_target(False)
            factor = sqrt(self.target / expected)
            if self.noise.terms == 0:  # so the noise may be far above what is assumed
                factor = max(factor, sqrt(self.line.epsilon) / self.extent.of_size)
            factor = clamp(factor, 0, LONGEST_GUESS / self.extent.of_limit)
        return self.begin_pass(factor)

    cdef Request repeat(self, double factor) noexcept nogil:
        """Along a multiple of d, as it is."""
        self.adapts, self.extent = False, self.model.extent()
        return self.begin_pass(factor)

    cdef Request begin_pass(self, double factor) noexcept nogil:
        self.tries, self.length, self.too_short, self.too_long = 0, 1, 0, INFINITY
        self.longest = min(NEAR / self.extent.of_limit, self.feasible())
        if not 0 < self.longest < INFINITY:
            self.axis = Axis(NAN, NAN)
            return DONE
        return self.place(clamp(factor, REGISTERING * self.line.epsilon / self.extent.of_size,
                                self.longest))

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
            y[i], move = 0, self.line.v.d[i]
            if self.model.is_free(i):
                y[i] = gradient[i] - self.line.v.g[i]
                slope, curvature = slope + move * self.line.v.g[i], curvature + move * y[i]
                along_x = max(along_x, fabs(y[i] * self.line.v.x[i]))
        self.space.reduction.clear()
        sums[0], sums[1], self.space.reduction.maxima.largest = slope, curvature, along_x
        self.space.reduction.reduce()
        self.axis, along_x = Axis(sums[0], sums[1]), self.space.reduction.maxima.largest
        self.misfit = fabs(self.ahead - self.axis.slope - self.axis.curvature / 2)
        if (self.axis.curvature > self.low and self.misfit <= SOME_MISFIT * self.axis.curvature
                + RESOLVED * self.level()):
            self.noise.set_terms(max(self.noise.terms, along_x * (along_x / self.axis.curvature)))
        self.misfit = max(0.0, self.misfit - RESOLVED * self.level())

    cdef Request stretch(self) noexcept nogil:
        """Try another length, unless this one will do. Where f and its gradient disagree, longer
        probes tell why: noise falls behind the curvature, and a kink or an error does not."""
        cdef double size = fabs(self.axis.curvature), factor = 1 / RETREAT
        cdef bint disagrees = self.misfit > MOST_MISFIT * size
        self.is_quadratic = self.misfit <= SOME_MISFIT * size
        if disagrees and self.misfit < self.amount:
            self.least_target = min(RESOLVED * max(self.misfit, self.target), RESOLVED * self.amount)
            self.too_long = INFINITY
        if not self.model.by_values:
            self.set_target(False)
        if not isfinite(size):
            self.longest = self.too_short or self.length / RETREAT
            factor = self.longest / self.length
        else:
            size = max(size, self.misfit)
            factor = min(sqrt(self.target / size), MOST_STRETCH)
            if self.low <= size <= self.high and not (disagrees and size < self.target / 4):
                factor = 1
            elif factor > 1:
                self.too_short = self.length
            else:
                self.too_long = self.length
            if not self.too_short <= self.length * factor <= self.too_long:
                factor = sqrt(self.too_short * self.too_long) / self.length
            factor = clamp(factor, REGISTERING * self.line.epsilon / self.extent.of_size,
                           self.longest / self.length)
        if not (0.6 < factor < 1.5 and isfinite(size)) and self.tries < MOST_TRIES:
            return self.place(factor)
        if not isfinite(size):
            return DONE
        if disagrees:
            self.doubt = max(self.doubt, self.misfit)
        self.other = 0
        self.is_flat = fabs(self.axis.curvature) < min(self.low, RESOLVED * self.level())
        return DONE if self.is_flat or not (self.model.room and self.model.count) else self.mix()

    cdef Request mix(self) noexcept nogil:
        """Find the curvature of d with each earlier step, and take those parts out of it."""
        while self.other < self.model.count:
            if self.model.learnt[self.other] == 0:
                self.mixed[self.other] = 0
            elif self.model.by_values:
                self.space.copy(self.line.v.d, self.model.product(0))
                self.line.add(1, self.model.step(self.other))
                self.line.place(1)
                self.stage = MIXED
                return VALUE
            else:
                self.mixed[self.other] = self.model.dot(self.model.step(self.other),
                                                        self.model.product(self.model.count))
            self.other += 1
        cdef double before = fabs(self.axis.curvature)
        self.model.conjugate(&self.axis, self.mixed)
        self.extent, self.passes = self.model.extent(), self.passes + 1
        cdef double after = fabs(self.axis.curvature), least = min(self.low, RESOLVED * self.level())
        self.is_flat = after < least
        if after >= max(CANCELLED * before, least) or self.passes == MOST_PASSES or isnan(after):
            return DONE
        return self.begin_pass(sqrt(self.target / max(after, least / RESOLVED)))
