"""What a run gathers for result.hess_inv. cgcore/_result/inverse.py makes the operator of it.

The Hessian H is differenced along the steps of a basis B. That gives M = B'HB, and the inverse is
B M^-1 B'. A verification that has taken every direction leaves a basis with a diagonal M, which
only has to be confirmed. Otherwise B starts as a step for each variable. If M is then too
ill-conditioned for the error of its entries, as with strongly correlated parameters, B is turned
to its eigenvectors, the soft ones are stretched, and M is measured again.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, exp, fabs, isfinite, isnan, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dsyevd

from cgcore._core.directions.memory cimport Pairs
from cgcore._core.directions.scalcg cimport Scalcg
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport NO_TERMS
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.measurements cimport (
    Bracket, Measurement, NoiseTable, next_length, stretch_for
)
from cgcore._core.minimizer.model cimport Model
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.stopping cimport RUNNING, Reason

import numpy as np

# The curvature along a step is to lie between these numbers of noise levels.
cdef const double LEAST_CLEARANCE = 3e3, MOST_CLEARANCE = 1e6
cdef const double GRADIENT_SHARE = 1e-2  # Differences of gradients need only this share of that.
cdef const double WINDOW = 10  # A curvature may miss its target by this factor.
cdef const double MOST_STRETCH = 1e3  # A step grows by at most this factor in one try.
cdef const int MOST_TRIES = 8, MOST_ROUNDS = 4
cdef const double FIRST_STEP = 1e-6, LEAST_STEP = 1e-10  # Both are shares of a variable's size.
cdef const double FINEST = 1e-9  # An entry of M is assumed to err by at least this.
cdef const double RESOLVED = 300  # The least eigenvalue has to exceed so many such errors.
# Far from x, f errs by so many epsilons for each multiple of the size of x.
cdef const double FAR_ROUNDING = 10
# At twice the step a curvature may change by the first share without concern, and a parabola may
# still explain the second. The axes of a verification have to do better than either.
cdef const double ACCURATE = 1e-2, QUADRATIC = 0.1, CONFIRMED = 1e-3
cdef const int MOST_REMEASURED = 30  # At most so many axes are measured twice.
# The estimate of the error is a rough one, so this leaves a margin below the 1% that we promise.
cdef const double TOLERATED_ERROR = 0.005


@cython.final
cdef class Hessian(Measurement):
    def __init__(self, NoiseTable table):
        Measurement.__init__(self, table.scale)
        cdef Py_ssize_t n = self.space.n
        self.table, self.noise = table, table.noise
        self.basis = <double *>self.space.reserve(5 * n * n + 12 * n + 1)
        self.products, self.axes = self.basis + n * n, self.basis + 2 * n * n
        self.values = self.basis + 3 * n * n
        self.expected, self.centre = self.values + n, self.values + 2 * n
        self.step, self.product = self.values + 3 * n, self.values + 4 * n
        self.work = self.values + 5 * n
        self.variables = <Py_ssize_t *>self.space.reserve(n)
        self.integers = <int *>self.space.reserve(5 * n + 3)
        self.matrix = np.empty((n, n))
        self.inverse = data(self.matrix)
        self.space.blocks.append(self.matrix)

    cdef void forget(self) noexcept nogil:
        self.reason, self.fault, self.error, self.loose = RUNNING, NOT_MEASURED, INFINITY, -1

    @property
    def is_accurate(self):
        return self.gives_errors()

    cdef bint gives_errors(self) noexcept nogil:
        return self.fault == SOUND and self.error <= TOLERATED_ERROR

    cdef void write(self, double *out) noexcept nogil:
        """For a caller that cannot be warned: the inverse if it is accurate, and else NaN."""
        cdef Py_ssize_t i
        for i in range(self.space.n * self.space.n):
            out[i] = self.inverse[i] if self.gives_errors() else NAN

    cdef Request start(self, Reason reason, const double *diagonal, Model model,
                       bint is_verified) noexcept nogil:
        """`model` counts only if its verification has ended the run."""
        self.reason, self.diagonal = reason, diagonal
        self.choose_variables(INSIDE)
        if is_verified and self.adopt_axes(model):
            return self.remeasure(VERIFIED_AXES)
        return self.measure_noise()

    cdef Request read(self, const double *gradient) noexcept nogil:
        if self.goal == NOISE:
            return self.table.read(NULL) or self.begin_steps()
        if self.read_side(gradient):
            return self.place()
        if self.goal == STEPS:
            return self.judge_step()
        return self.note_entry() if self.goal == MATRIX else self.note_change()

    cdef Request measure_noise(self) noexcept nogil:
        self.goal = NOISE
        return self.table.start(self.diagonal) or self.begin_steps()

    cdef void choose_variables(self, Subset subset) noexcept nogil:
        """For RELEASED, `work` marks the variables on a bound that are to join."""
        cdef Py_ssize_t i
        self.subset, self.m, self.rise_at_centre = subset, 0, 0
        for i in range(self.space.n):
            if lower_bound(self.space.box, i) < upper_bound(self.space.box, i) and (
                    self.is_inside(i) != (subset == ON_BOUNDS)
                    or subset == RELEASED and self.work[i] != 0):
                self.variables[self.m], self.centre[self.m] = i, 0
                self.m += 1

    cdef void choose_target(self) noexcept nogil:
        """It is to be far above the noise of f, and far below its variation."""
        cdef double f = self.line.f, level = self.level()
        cdef double clearance = sqrt(max(fabs(f), self.noise.best.start_f - f)) / sqrt(level) / 10
        level *= 1 if self.line.differenced else GRADIENT_SHARE
        self.target = clamp(clearance, LEAST_CLEARANCE, MOST_CLEARANCE) * level
        self.least_target = LEAST_CLEARANCE * level

    # The basis of a verification

    cdef bint adopt_axes(self, Model model) noexcept nogil:
        """Its mixed differences are one-sided, which will do only where f has all its digits."""
        cdef Py_ssize_t j, k, m = self.m
        self.choose_target()
        if not (0 < m == model.count <= model.room and self.target > WINDOW ** 2 * self.least_target
                and self.line.epsilon == DBL_EPSILON):
            return False
        for j in range(m):
            if not (model.learnt[j] > 0 and model.is_free(self.variables[j])):
                return False
            self.values[j] = self.expected[j] = self.target
            for k in range(m):
                self.axes[j * m + k] = self.basis[j * m + k] = (
                    model.step(j)[self.variables[k]] * stretch_for(model.learnt[j], self.target))
                if not fabs(2 * self.basis[j * m + k]) < self.longest(k):
                    return False
        return True

    # A step for each variable

    cdef Request begin_steps(self) noexcept nogil:
        cdef Py_ssize_t k
        self.choose_target()
        for k in range(<Py_ssize_t>self.m * self.m):
            self.basis[k] = 0
        self.goal, self.row, self.rounds = STEPS, -1, 0
        return self.next_variable()

    cdef Request next_variable(self) noexcept nogil:
        self.row += 1
        if self.row == self.m and self.subset == ON_BOUNDS:
            return self.release()
        if self.m == 0:
            self.keep_inverse(SOUND, 0)
            return self.check_bounds()
        if self.row == self.m:
            return self.begin_matrix()
        cdef Py_ssize_t i = self.variables[self.row]
        self.tries, self.bracket = 0, Bracket(0, INFINITY)
        if self.diagonal != NULL and self.diagonal[i] > 0:
            return self.try_step(stretch_for(self.diagonal[i], self.target) / self.scale.unit(i))
        return self.try_step(FIRST_STEP * self.size(self.row))

    cdef double allowed(self, double h) noexcept nogil:
        cdef double least = LEAST_STEP * max(fabs(self.x(self.row)),
                                             FIRST_STEP * self.size(self.row))
        return min(max(h, least), self.longest(self.row))

    cdef Request try_step(self, double h) noexcept nogil:
        self.basis[self.row * (self.m + 1)] = self.allowed(h)
        self.tries += 1
        return self.measure_curvature(1)

    cdef Request judge_step(self) noexcept nogil:
        cdef double curvature = fabs(self.second), h = self.step[self.row]
        cdef double wanted = h * min(stretch_for(curvature, self.target), MOST_STRETCH)
        self.expected[self.row] = curvature
        wanted = self.allowed(
            next_length(&self.bracket, h, wanted if curvature < INFINITY else h / WINDOW))
        if (self.target / WINDOW <= curvature <= self.target * WINDOW or wanted == h
                or self.tries == MOST_TRIES):
            return self.next_variable()
        return self.try_step(wanted)

    # The matrix M

    cdef Request begin_matrix(self) noexcept nogil:
        cdef Py_ssize_t j, k, m = self.m
        if self.rounds == MOST_ROUNDS:
            return self.end_subset()
        for k in range(m):
            self.step[k] = 0
            for j in range(m):  # Each step becomes exactly the move that is made.
                self.basis[j * m + k] = (self.x(k) + self.basis[j * m + k]) - self.x(k)
                self.step[k] = max(self.step[k], fabs(self.basis[j * m + k]))
        self.make_room(2.4)
        self.goal, self.rounds = MATRIX, self.rounds + 1
        self.row = self.column = 0
        return self.measure_entry()

    cdef Request measure_entry(self) noexcept nogil:
        cdef Py_ssize_t k, m = self.m
        for k in range(m):
            self.step[k] = self.basis[self.row * m + k] + (
                self.basis[self.column * m + k] if self.column < self.row else 0)
        return self.place()

    cdef Request note_entry(self) noexcept nogil:
        """Gradients give a row of HB at once. Values give M entry by entry, the diagonal first."""
        cdef Py_ssize_t i = self.row, j = self.column, m = self.m
        cdef double *M = self.products
        if not self.line.differenced:
            memcpy(self.axes + i * m, self.product, m * sizeof(double))
        elif i == j:
            M[i * m + i] = self.second
        else:
            M[i * m + j] = M[j * m + i] = (self.second - M[i * m + i] - M[j * m + j]) / 2
        self.column -= 1
        if self.column < 0 or not self.line.differenced:
            self.row = self.column = i + 1
        if self.row < m:
            return self.measure_entry()
        if not self.line.differenced:
            multiply("T", "N", m, self.basis, self.axes, M)
        return self.judge_matrix()

    cdef Request judge_matrix(self) noexcept nogil:
        cdef double curvature = self.decompose(), least = self.values[0]
        cdef double stretch, size
        cdef Py_ssize_t j, k, m = self.m
        if isnan(curvature):
            self.keep_inverse(NOT_FINITE_NEARBY, INFINITY)
            return self.shorten_basis()
        for j in range(m):
            size = max(fabs(self.values[j]), min(self.entry_error, 1 / RESOLVED))
            stretch = stretch_for(size, max(self.target, curvature))
            for k in range(m):
                stretch = min(stretch, self.longest(k) / fabs(self.axes[j * m + k]))
            for k in range(m):
                self.basis[j * m + k] = stretch * self.axes[j * m + k]
            self.expected[j] = self.values[j] * stretch * stretch
            self.values[j] = copysign(size, self.values[j])
        if least < -RESOLVED * self.entry_error:
            self.keep_inverse(INDEFINITE, INFINITY)
            return self.end_subset()
        if least > RESOLVED * self.entry_error:
            return self.find_loose_bound() if self.subset == RELEASED else self.remeasure(SOFT_AXES)
        self.keep_inverse(SINGULAR, INFINITY)
        return self.begin_matrix()

    cdef double decompose(self) noexcept nogil:
        """Scale M to a unit diagonal, and find its eigenvalues, their axes and its error. Return
        the geometric mean of the diagonal, or NaN if M is not finite."""
        cdef double *M = self.products
        cdef double *norms = self.expected
        cdef double mean = 0, least = INFINITY, asymmetry = 0
        cdef int room = 2 * self.m * self.m + 6 * self.m + 1, integers = 5 * self.m + 3, failed
        cdef Py_ssize_t j, k, m = self.m
        for j in range(m):
            norms[j] = sqrt(max(fabs(M[j * m + j]), self.level()))
            least, mean = min(least, fabs(M[j * m + j])), mean + 2 * log(norms[j]) / m
            for k in range(j + 1):
                asymmetry = max(asymmetry, fabs(M[j * m + k] - M[k * m + j]) / norms[j] / norms[k])
                M[j * m + k] = (M[j * m + k] + M[k * m + j]) / 2 / norms[j] / norms[k]
                if not isfinite(M[j * m + k]):
                    return NAN
        self.entry_error = FINEST + sqrt(m) * (
            2 * self.level() / max(least, self.level()) if self.line.differenced
            else asymmetry + (least <= self.level()))
        dsyevd("V", "U", &self.m, M, &self.m, self.values, self.work, &room, self.integers,
               &integers, &failed)
        for j in range(m):
            for k in range(m):
                M[j * m + k] /= norms[k]
        multiply("N", "N", m, self.basis, M, self.axes)
        return NAN if failed else exp(mean)

    cdef Request shorten_basis(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(<Py_ssize_t>self.m * self.m):
            self.basis[k] /= WINDOW
        return self.begin_matrix()

    # The softest axes again, at another length. That shows the errors of truncation and of noise,
    # and a direction in which f is quartic.

    cdef Request remeasure(self, Goal goal) noexcept nogil:
        self.goal, self.row, self.change = goal, 0, 0
        return self.measure_curvature(self.other_length())

    cdef double other_length(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.m):
            if fabs(2 * self.basis[self.row * self.m + k]) > self.longest(k):
                return 0.5
        return 2

    cdef Request note_change(self) noexcept nogil:
        cdef double change = fabs(
            self.second / self.other_length() ** 2 / self.expected[self.row] - 1)
        self.change = max(self.change, change) if change < INFINITY else INFINITY
        self.row += 1
        if self.goal == VERIFIED_AXES and self.change > CONFIRMED:
            return self.measure_noise()
        if self.row < self.m and (self.row < MOST_REMEASURED or self.goal == VERIFIED_AXES):
            return self.measure_curvature(self.other_length())
        if self.goal == VERIFIED_AXES:
            self.keep_inverse(SOUND, self.change)
            return self.end_subset()
        change = (self.change + self.entry_error / self.values[0]) / 2
        self.keep_inverse(SOUND if change < QUADRATIC else SINGULAR, change)
        # An axis that was resolved at once is no flat one, but its step may be too long.
        if (self.change < ACCURATE or self.rounds > 1 and self.change > QUADRATIC
                or self.target < WINDOW ** 2 * self.least_target):
            return self.end_subset()
        self.target /= WINDOW ** 2
        return self.shorten_basis()

    # The result

    cdef void keep_inverse(self, Fault fault, double error) noexcept nogil:
        """That of the axes in hand, unless an earlier round has done better."""
        cdef Py_ssize_t j, k, n = self.space.n, m = self.m
        cdef const Py_ssize_t *at = self.variables
        if self.subset != INSIDE or self.fault == SOUND and error >= self.error:
            return
        self.fault, self.error = fault, error
        for j in range(m):
            for k in range(m):
                self.work[j * m + k] = self.axes[j * m + k] / self.values[j]
        if m > 0:
            multiply("N", "T", m, self.axes, self.work, self.products)
        memset(self.inverse, 0, n * n * sizeof(double))
        for j in range(m):
            for k in range(j + 1):
                self.inverse[at[j] * n + at[k]] = self.inverse[at[k] * n + at[j]] = (
                    NAN if fault == NOT_FINITE_NEARBY
                    else self.scale.unit(at[j]) * self.products[j * m + k] * self.scale.unit(at[k]))

    cdef Request end_subset(self) noexcept nogil:
        return self.check_bounds() if self.subset == INSIDE and self.fault == SOUND else DONE

    # A bound barely holds if the free minimum lies within a standard error of it.

    cdef Request check_bounds(self) noexcept nogil:
        self.choose_variables(ON_BOUNDS)
        return self.begin_steps() if self.m > 0 else DONE

    cdef Request release(self) noexcept nogil:
        """Other variables can only move the free minimum further off, so a bound that holds
        firmly against its own variable needs no second look."""
        cdef bint is_any = False
        cdef Py_ssize_t i, k
        self.space.fill(0, self.work)
        for k in range(self.m):
            i = self.variables[k]
            if (self.line.v.g[i] * self.basis[k * (self.m + 1)]) ** 2 < self.expected[k]:
                self.work[i], is_any = 1, True
        if not is_any:
            return DONE
        self.choose_variables(RELEASED)
        return self.begin_steps()

    cdef Request find_loose_bound(self) noexcept nogil:
        cdef Py_ssize_t j, k, m = self.m
        cdef double move, variance
        for j in range(m):
            self.work[j] = 0
            for k in range(m):
                self.work[j] += self.axes[j * m + k] * self.line.v.g[self.variables[k]]
        for k in range(m):
            move = variance = 0
            for j in range(m):
                move += self.axes[j * m + k] * self.work[j] / self.values[j]
                variance += self.axes[j * m + k] ** 2 / self.values[j]
            if not self.is_inside(self.variables[k]) and move * move < variance:
                self.loose = self.variables[k]
                break
        return DONE

    # One second difference: step'H step by values, and H step too by gradients

    cdef Request measure_curvature(self, double factor) noexcept nogil:
        """Along that multiple of the row in hand."""
        cdef Py_ssize_t k
        for k in range(self.m):
            self.step[k] = factor * self.basis[self.row * self.m + k]
        self.make_room(2)
        return self.place()

    cdef void make_room(self, double steps) noexcept nogil:
        """Beside a bound, move the centre inward rather than shorten the step."""
        cdef bint has_moved = False, is_off = False
        cdef double centre, reach
        cdef Py_ssize_t k
        for k in range(self.m):
            reach = steps * fabs(self.step[k])
            centre = clamp(0, self.below(k) + reach, self.above(k) - reach)
            has_moved, is_off = has_moved or centre != self.centre[k], is_off or centre != 0
            self.centre[k] = centre
        if has_moved:
            self.rise_at_centre = 0
        self.side = AT_CENTRE if has_moved and is_off and self.line.differenced else AT_PLUS

    cdef Request place(self) noexcept nogil:
        """A move that has overflowed is left out, and its curvature will not be confirmed."""
        cdef double move, sign = (self.side == AT_PLUS) - (self.side == AT_MINUS)
        cdef Py_ssize_t k
        self.line.stay()
        for k in range(self.m):
            move = clamp(self.centre[k] + sign * self.step[k], self.below(k), self.above(k))
            self.line.aim(self.variables[k], move if isfinite(move) else 0)
        self.line.place(1)
        return VALUE if self.line.differenced else PROBE_VALUE_AND_GRADIENT

    cdef bint read_side(self, const double *gradient) noexcept nogil:
        """Return whether the difference needs another point."""
        cdef double rise = self.line.trial.f - self.line.f, g, farthest = 0
        cdef Py_ssize_t k
        for k in range(self.m if self.side != AT_CENTRE else 0):
            farthest = max(farthest, fabs(self.step[k]) / self.size(k))
        # Far along a flat direction the terms of f grow and cancel, and their rounding errors would
        # pass for a curvature. Near x this is below the rounding of f itself.
        if fabs(rise) < FAR_ROUNDING * self.line.epsilon * farthest * fabs(self.line.f):
            rise = 0
        if self.side == AT_CENTRE:
            self.rise_at_centre, self.side = rise, AT_PLUS
            return True
        if self.side == AT_PLUS:
            self.second = 0
        if self.line.differenced:
            self.second += rise - self.rise_at_centre
        for k in range(0 if self.line.differenced else self.m):
            g = gradient[self.variables[k]] if rise < INFINITY else NAN
            self.product[k] = g if self.side == AT_PLUS else (self.product[k] - g) / 2
            if self.side == AT_MINUS:
                self.second += self.step[k] * self.product[k]
        self.side = AT_MINUS if self.side == AT_PLUS else AT_PLUS
        return self.side == AT_MINUS


cdef void multiply(const char *of_a, const char *of_b, int m, double *a, double *b,
                   double *out) noexcept nogil:
    """As BLAS sees them, by columns: out = a b, with either transposed."""
    cdef double one = 1, zero = 0
    dgemm(<char *>of_a, <char *>of_b, &m, &m, &m, &one, a, &m, b, &m, &zero, out, &m)


@cython.final
cdef class FinalStep:
    """The step to the latest iterate, whenever the run may end there."""

    def __init__(self, Scale scale):
        self.scale, self.line = scale, scale.line

    cdef void forget(self) noexcept nogil:
        self.recorded = False

    cdef bint make_room(self) noexcept with gil:
        try:
            self.s = self.line.space.allocate(2)
            self.y = self.s + self.line.space.stride
        except MemoryError:
            pass  # The run goes on, and its matrix lacks this step.
        return self.s != NULL

    cdef void record(self, const double *gradient, bint is_newest_pair) noexcept nogil:
        """Before the vectors move to the accepted trial."""
        cdef const Bounds *box = self.line.space.box
        cdef const double *x = self.line.v.x
        cdef double unit
        cdef Py_ssize_t i
        self.recorded, self.is_newest_pair = self.s != NULL or self.make_room(), is_newest_pair
        if not self.recorded:
            return
        self.line.write(self.s)
        for i in range(self.line.space.n):
            unit = self.scale.unit(i)
            self.s[i] = (self.s[i] - x[i]) * unit
            self.y[i] = (gradient[i] - self.line.v.g[i]) / unit
            if self.s[i] == 0 and not lower_bound(box, i) < x[i] < upper_bound(box, i):
                self.y[i] = 0

    def pair(self):
        """That step and its y as rows, or no rows."""
        s, y = np.empty((2, <int>self.recorded, self.line.space.n))
        if self.recorded:
            self.line.space.copy(self.s, data(s))
            self.line.space.copy(self.y, data(y))
        return s, y

    def matrix(self, Scalcg direction):
        """In the user's units: the s and the y of each pair as rows, oldest first, and the
        diagonal that the updates start from, but for a factor."""
        cdef Pairs pairs = direction.H.pairs
        cdef Space space = self.line.space
        cdef Py_ssize_t i, n = space.n
        cdef Py_ssize_t count = max(0, pairs.count - (self.recorded and self.is_newest_pair))
        s, y = np.empty((2, count + self.recorded, n))
        for i in range(count):
            space.combine(pairs.step[i], pairs.d[i], &NO_TERMS, data(s) + i * n)
            self.scale.multiply(data(s) + i * n, data(s) + i * n)
            self.scale.divide(pairs.y[i], data(y) + i * n)
        if self.recorded:
            space.copy(self.s, data(s) + count * n)
            space.copy(self.y, data(y) + count * n)
        diagonal = np.ones(n)
        direction.H.initial.write_diagonal(data(diagonal))
        for _ in range(2):
            self.scale.multiply(data(diagonal), data(diagonal))
        return s, y, diagonal
