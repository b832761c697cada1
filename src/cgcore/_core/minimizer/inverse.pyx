"""Finds hess_inv="differences" from the conjugate axes that hessian.pyx measures.

Each axis is then probed again at another length. That shows the errors of truncation and of noise,
and a direction in which f is quartic. The axes of the verification will do if they pass that test.
Otherwise the Hessian is measured once more, with higher demands.

A bound barely holds if the free minimum lies within a standard error of it. To find that minimum,
the variables on such bounds join the others in one more Hessian.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from scipy.linalg.cython_blas cimport dgemm

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.linalg.flags cimport set_flag
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.minimizer.hessian cimport Hessian
from cgcore._core.minimizer.measurements cimport Measurement, NoiseTable
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.probe cimport Demands, Probe
from cgcore._core.minimizer.ray cimport FARTHEST
from cgcore._core.minimizer.stopping cimport RUNNING, Reason

import numpy as np

# Values aim at a curvature between these numbers of noise levels, and accept a third of the first.
cdef const double LEAST_TARGET = 3e3, MOST_TARGET = 1e6
cdef const double SHORTENING = 100  # The target falls by this factor if the steps prove too long.
# The centre lies so many steps off a bound, unless that is over this share of a variable's extent.
cdef const double CENTRE_STEPS = 30, CENTRE_SHARE = 1e-3
# At another length a curvature may change by the first share without concern, and a parabola may
# still explain the second. The axes of a verification have to do better than either.
cdef const double ACCURATE = 1e-2, QUADRATIC = 0.1, CONFIRMED = 1e-3
# The estimate of the error is a rough one, so this leaves a margin below the 1% that we promise.
cdef const double TOLERATED_ERROR = 0.005


@cython.final
cdef class Inverse(Measurement):
    def __init__(self, Hessian hessian, NoiseTable table):
        Measurement.__init__(self, table.scale)
        self.hessian, self.model, self.table = hessian, hessian.model, table
        if not (hessian.steps != NULL or hessian.make_room()):
            raise self.space.reduction.take_error()
        self.x = self.space.allocate(3)
        self.g, self.released = self.x + self.space.stride, self.x + 2 * self.space.stride
        self.matrix = np.empty((self.space.n, self.space.n))
        self.entries = data(self.matrix)
        self.space.blocks.append(self.matrix)

    cdef void forget(self) noexcept nogil:
        self.reason, self.fault, self.error, self.loose = RUNNING, NOT_MEASURED, INFINITY, -1

    @property
    def is_accurate(self):
        return self.gives_errors()

    cdef bint gives_errors(self) noexcept nogil:
        return self.fault == SOUND and self.error <= TOLERATED_ERROR

    cdef void write(self, double *out) noexcept nogil:
        """Write the inverse if it is accurate, and else NaN, for a caller that cannot be warned."""
        cdef Py_ssize_t i
        for i in range(self.space.n * self.space.n):
            out[i] = self.entries[i] if self.gives_errors() else NAN

    cdef Request start(self, Reason reason, const double *diagonal,
                       bint is_verified) noexcept nogil:
        """`is_verified` says that the Hessian in hand has ended the run."""
        self.reason, self.diagonal, self.f, self.has_released = reason, diagonal, self.line.f, False
        self.space.copy(self.line.v.x, self.x)
        self.space.copy(self.line.v.g, self.g)
        self.space.fill(0, self.released)
        self.target = self.choose_target()
        if is_verified and self.suits():
            return self.confirm(CONFIRM_VERIFIED)
        return self.measure_noise()

    cdef void return_to_answer(self) noexcept nogil:
        """Make the run's answer the iterate again, wherever the probes have ended."""
        self.line.restore(self.x, self.g, self.f)

    cdef Request read(self, const double *gradient) noexcept nogil:
        if self.goal == NOISE:
            return self.table.read(NULL) or self.move_to_centre()
        if self.goal == CENTRE:
            return self.read_centre(gradient)
        if self.goal == AXES:
            return self.hessian.read(gradient) or self.add_axis()
        if self.goal == ON_BOUNDS:
            return self.hessian.gradients.read(gradient) or self.judge_bound()
        return (<Probe>self.hessian.probe).read(gradient) or self.note_change()

    cdef bint is_on_bound(self, Py_ssize_t i) noexcept nogil:
        return not lower_bound(self.space.box, i) < self.x[i] < upper_bound(self.space.box, i)

    cdef bint is_measured(self, Py_ssize_t i) noexcept nogil:
        return self.released[i] != 0 or not self.is_on_bound(i)

    cdef double choose_target(self) noexcept nogil:
        """It is to be far above the noise of f, and far below its size."""
        cdef double level = self.model.level()
        cdef double size = max(fabs(self.f), self.model.noise.best.start_f - self.f)
        return clamp(sqrt(size) / sqrt(level) / 10, LEAST_TARGET, MOST_TARGET) * level

    cdef void prepare(self) noexcept nogil:
        """A standard error may be far larger than its variable, so the probes may go far."""
        cdef Py_ssize_t i
        self.model.start(self.diagonal, self.model.noise.best.start_f - self.f, 0)
        self.hessian.prepare(
            self.line.differenced, Demands(LEAST_TARGET / 3, self.target, FARTHEST))
        for i in range(self.space.n):
            if self.is_measured(i):
                set_flag(self.model.free, i)

    cdef bint suits(self) noexcept nogil:
        """Return whether the verification has found every variable off the bounds convex. Its
        mixed differences are one-sided, which will do only where f has all its digits."""
        cdef bint suits = (0 < self.hessian.count == self.hessian.free
                           and self.line.epsilon == DBL_EPSILON
                           and self.target > SHORTENING * LEAST_TARGET * self.model.level())
        cdef Py_ssize_t i
        for i in range(self.space.n):
            suits &= self.model.is_free(i) == self.is_measured(i)
        for i in range(self.hessian.count):
            suits &= self.hessian.curvatures[i] > 0
        return suits

    # The Hessian with higher demands

    cdef Request measure_noise(self) noexcept nogil:
        self.goal, self.target = NOISE, 0
        return self.table.start(self.diagonal) or self.move_to_centre()

    cdef Request move_to_centre(self) noexcept nogil:
        """Beside a bound, move the centre inward rather than shorten the steps."""
        cdef double low, high, room
        cdef bint moves = False
        cdef Py_ssize_t i
        self.return_to_answer()
        self.target = self.target or self.choose_target()
        self.prepare()
        for i in range(self.space.n if self.line.box is not None else 0):
            low, high = lower_bound(self.space.box, i), upper_bound(self.space.box, i)
            room = min(CENTRE_SHARE * self.model.limit.scaled_extent(i) / CENTRE_STEPS,
                       self.hessian.length(i))
            if self.line.differenced:
                room = max(CENTRE_STEPS * room, 5 * self.hessian.length(i))
            room = min(room, (high - low) / 2) * self.is_measured(i)
            self.line.aim(i, clamp(self.x[i], low + room, high - room) - self.x[i])
            moves |= self.line.v.d[i] != 0
        if not moves:
            return self.begin_axes()
        self.goal = CENTRE
        self.line.place(1)
        return VALUE if self.line.differenced else PROBE_VALUE_AND_GRADIENT

    cdef Request read_centre(self, const double *gradient) noexcept nogil:
        """The centre stands in for the iterate, with the answer's noise."""
        if self.line.trial.f == INFINITY:
            self.keep(NOT_FINITE_NEARBY, INFINITY)
            return DONE
        self.model.noise.carry_to(self.line.trial.f)
        self.line.recentre(gradient if gradient != NULL else <const double *>self.g)
        return self.begin_axes()

    cdef Request begin_axes(self) noexcept nogil:
        self.goal = AXES
        self.hessian.start(True)
        return self.next_axis()

    cdef Request next_axis(self) noexcept nogil:
        if self.hessian.has_next():
            return self.hessian.next() or self.add_axis()
        return self.judge_axes()

    cdef Request add_axis(self) noexcept nogil:
        self.hessian.add()
        return self.next_axis()

    cdef Request judge_axes(self) noexcept nogil:
        cdef Fault fault = SOUND if self.hessian.count == self.hessian.free else NOT_FINITE_NEARBY
        cdef Py_ssize_t j
        for j in range(self.hessian.count):
            if fault == SOUND and not self.hessian.curvatures[j] > 0:
                fault = SINGULAR if self.hessian.curvatures[j] == 0 else INDEFINITE
        if fault == SOUND:
            return self.find_loose_bound() if self.has_released else self.confirm(CONFIRM)
        self.keep(fault, INFINITY)
        return self.check_bounds()

    # Each axis at another length

    cdef Request confirm(self, Goal goal) noexcept nogil:
        self.goal, self.row, self.change = goal, 0, 0
        return self.probe_again()

    cdef Request probe_again(self) noexcept nogil:
        cdef double factor = 2
        if self.row < self.hessian.count:
            self.line.stay()
            self.line.aim_along(self.hessian.step(self.row))
            self.hessian.gradients.write_to(self.hessian.product(self.row))
            if self.line.differenced:
                factor = max(factor, sqrt(self.target / self.hessian.curvatures[self.row]))
                factor = factor if self.hessian.values.room() > factor else 0.5
            return (<Probe>self.hessian.probe).repeat(factor) or self.note_change()
        self.keep(SOUND if self.change < 2 * QUADRATIC else SINGULAR, self.change / 2)
        if (self.change < ACCURATE or not self.line.differenced
                or self.target < 2 * LEAST_TARGET * self.model.level()):
            return self.check_bounds()
        self.target = max(self.target / SHORTENING, LEAST_TARGET * self.model.level())
        return self.move_to_centre()

    cdef Request note_change(self) noexcept nogil:
        cdef double length = (<Probe>self.hessian.probe).length
        cdef double curvature = (<Probe>self.hessian.probe).reading.axis.curvature / length / length
        cdef double change = fabs(curvature / self.hessian.curvatures[self.row] - 1)
        if self.line.differenced and length > 1:  # Truncation has grown fourfold or more.
            change /= 2
        self.change = max(self.change, change) if isfinite(change) else INFINITY
        self.row += 1
        if self.goal == CONFIRM_VERIFIED and self.change > CONFIRMED:
            return self.measure_noise()
        return self.probe_again()

    cdef void keep(self, Fault fault, double error) noexcept nogil:
        """Keep the inverse of the axes in hand, unless an earlier round has done better."""
        cdef int n = self.space.n, count = self.hessian.count, stride = self.space.stride
        cdef double one = 1, zero = 0, curvature
        cdef Py_ssize_t i, j
        if self.has_released or self.fault == SOUND and error >= self.error:
            return
        self.fault, self.error = fault, error
        for j in range(count):
            curvature = self.hessian.curvatures[j] or self.model.level()
            self.space.combine(1 / curvature, self.hessian.step(j), &NO_TERMS,
                               self.hessian.product(j))
        dgemm("N", "T", &n, &n, &count, &one, self.hessian.steps, &stride, self.hessian.products,
              &stride, &zero, self.entries, &n)
        for i in range(n):
            for j in range(i + 1):
                self.entries[i * n + j] = self.entries[j * n + i] = (
                    NAN if fault == NOT_FINITE_NEARBY
                    else self.scale.unit(i) * self.entries[i * n + j] * self.scale.unit(j))

    # The variables on a bound

    cdef Request check_bounds(self) noexcept nogil:
        if self.has_released or self.fault != SOUND:
            return DONE
        self.return_to_answer()
        self.goal, self.row = ON_BOUNDS, -1
        return self.next_bound()

    cdef Request next_bound(self) noexcept nogil:
        """Differences have measured each variable's own curvature. Otherwise a probe does."""
        cdef Py_ssize_t i
        for i in range(self.row + 1, self.space.n):
            self.row = i
            if not (self.is_on_bound(i) and self.scale.width(i) > 0 and isfinite(self.g[i])):
                continue
            if self.line.differenced:
                self.weigh_bound(1 / self.scale.unit(i),
                                 0 if self.diagonal == NULL else self.diagonal[i])
                continue
            set_flag(self.model.free, i)
            self.line.stay()
            self.line.aim(i, self.hessian.length(i))
            self.hessian.gradients.write_to(NULL)
            return self.hessian.gradients.start() or self.judge_bound()
        return self.move_to_centre() if self.has_released else DONE

    cdef Request judge_bound(self) noexcept nogil:
        self.weigh_bound(self.line.v.d[self.row], self.hessian.gradients.reading.axis.curvature)
        return self.next_bound()

    cdef void weigh_bound(self, double step, double curvature) noexcept nogil:
        """Other variables can only move the free minimum further off, so a bound that holds
        firmly against its own variable needs no second look."""
        self.released[self.row] = (self.g[self.row] * step) ** 2 < curvature
        self.has_released |= self.released[self.row] != 0

    cdef Request find_loose_bound(self) noexcept nogil:
        cdef double entry, move, variance
        cdef double *slopes = self.hessian.shares
        cdef Py_ssize_t i, j
        for j in range(self.hessian.count):
            slopes[j] = 0
            for i in range(self.space.n):
                slopes[j] += self.hessian.step(j)[i] and self.hessian.step(j)[i] * self.g[i]
        for i in range(self.space.n):
            move = variance = 0
            for j in range(self.hessian.count if self.released[i] else 0):
                entry = self.hessian.step(j)[i]
                move += entry * slopes[j] / self.hessian.curvatures[j]
                variance += entry * entry / self.hessian.curvatures[j]
            if move * move < variance:
                self.loose = i
                break
        return DONE
