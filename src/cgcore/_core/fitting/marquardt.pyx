"""Levenberg-Marquardt within bounds, with More's scaling and Nielsen's damping.

It never calls the function. A driver writes each of the `count` points, tells their values, and
calls `advance`. It vouches for a point only if its own steps have converged and the Jacobian has
full rank. In any other case it ends as UNSURE, for the minimizer to go on.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from cgcore._core.fitting.losses cimport LINEAR, POISSON, Loss
from cgcore._core.fitting.steps cimport Difference, Steps, coefficients
from cgcore._core.fitting.system cimport System
from cgcore._core.fitting.vectors cimport dot, dots, subtract, take
from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport clamp

# A decrease matters from this share of f on. That leaves x within sqrt(m * share) standard errors,
# and the share is smaller if that would be over the second number.
cdef const double MATTERS = 1e-8, MOST_ERRORS = 1e-2
cdef const double FIRST_DAMPING = 1e-3, LEAST_DAMPING = 1e-30, MOST_DAMPING = 1e30
cdef const double MOST_RELIEF = 0.1  # A good step multiplies the damping by no less than this.
cdef const double FORGETTING = 0.9  # The scale of a variable shrinks by no more at each step.
cdef const double LEAST_CURVATURE = 0.1  # A robust loss keeps this share of its weight.
cdef const double MOST_BEND = 0.5  # A correction is tried if it is under this share of the step.
cdef const double LONG_STEP = 0.2  # A step that promises this share of f is checked for wildness.
cdef const double CANCELLED = 1e-7  # A variable that a step leaves with this share of itself is 0.
cdef const double ROUNDINGS = 4  # The residuals may be wrong by so many rounding errors.
cdef const int MOST_ATTEMPTS = 4  # One Jacobian may choose its steps so many times.
cdef const long long PATIENCE = 100  # A run may take so many steps for each variable, and one more.

STEP_CURVATURE = LEAST_CURVATURE


@cython.final
cdef class Marquardt:
    def __init__(self, Py_ssize_t m, Py_ssize_t n, Loss loss):
        self.m, self.n, self.loss = m, n, loss
        self.steps, self.system = Steps(n), System(m, n)
        self.matters, self.most_trials = min(MATTERS, MOST_ERRORS ** 2 / m), INFINITY
        self.most_calls = INFINITY
        self.workspace = np.empty(8 * n + 9 * m + m * n * (loss.kind != LINEAR))
        self.columns, self.indices = np.empty((n, m)), np.empty(2 * n, np.intp)
        self.J, self.moved = data(self.columns), <Py_ssize_t *>data(self.indices)
        cdef double *room = data(self.workspace)
        self.y, self.w, self.r = take(&room, m), take(&room, m), take(&room, m)
        self.values, self.trial_values = take(&room, m), take(&room, m)
        self.trial_r, self.roots, self.working = take(&room, m), take(&room, m), take(&room, m)
        self.x, self.z, self.s = take(&room, n), take(&room, n), take(&room, n)
        self.lower, self.upper, self.scales = take(&room, n), take(&room, n), take(&room, n)
        self.down, self.up, self.change = take(&room, n), take(&room, n), take(&room, m)
        self.weighted = self.J if loss.kind == LINEAR else room

    # What a driver calls

    cdef bint set_data(self, const double *y, const double *sigma) noexcept nogil:
        """Leave out the points with a NaN, and return whether the others can be fitted. Either
        array may be NULL."""
        cdef double least = 0 if self.loss.kind == POISSON else -INFINITY, datum, weight
        cdef Py_ssize_t i, used = 0
        cdef bint is_sound = True
        for i in range(self.m):
            datum, weight = y[i] if y else 0, 1 / sigma[i] if sigma else 1
            if datum != datum or weight != weight:
                datum = weight = 0
            is_sound &= (0 <= weight < INFINITY) & (datum >= least) & (fabs(datum) < INFINITY)
            self.y[i], self.w[i], used = datum, weight, used + (weight != 0)
        self.used = used
        return is_sound

    cdef void start(self, const double *x0) noexcept nogil:
        """The data and the bounds have been set."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.x[j] = self.z[j] = clamp(x0[j], self.lower[j], self.upper[j])
            self.scales[j] = 0
        for j in range(self.m):
            self.r[j] = self.w[j] * self.y[j]
        self.steps.is_central = self.prefers_central
        self.steps.start(self.x, sqrt(dot(self.m, self.r, self.r)))
        self.nit = self.nfev = self.njev = self.calls = 0
        self.f, self.damping, self.last_iteration = INFINITY, FIRST_DAMPING, PATIENCE * (self.n + 1)
        self.state, self.count, self.is_checked, self.has_jacobian = START, 1, False, False

    cdef void write_point(self, Py_ssize_t k, double *out) noexcept nogil:
        cdef Py_ssize_t j
        cdef Difference *d
        for j in range(self.n):
            out[j] = self.x[j] if self.state == DIFFERENCES else self.z[j]
        if self.state == DIFFERENCES:
            j = self.moved[k] >> 1
            d = self.steps.of + j
            out[j] = clamp(out[j] + (d.b if self.moved[k] & 1 else d.a), self.lower[j],
                           self.upper[j])

    cdef double *room_for_values(self) noexcept nogil:
        """A compiled model may write here, which saves a copy."""
        return self.trial_values

    cdef void tell(self, Py_ssize_t k, const double *values) noexcept nogil:
        self.calls += 1
        if self.state != DIFFERENCES:
            self.nfev += 1
            if values != self.trial_values:
                memcpy(self.trial_values, values, self.m * sizeof(double))
            subtract(self.m, values, self.y, self.w, 1, self.trial_r)
            return
        cdef Py_ssize_t i, j = self.moved[k] >> 1
        cdef double *column = self.J + j * self.m
        first, second = coefficients(self.steps.of + j)
        if not self.moved[k] & 1:
            subtract(self.m, values, self.values, self.w, first, column)
            return
        subtract(self.m, values, self.values, self.w, second, self.trial_r)
        for i in range(self.m):
            column[i] += self.trial_r[i]

    cdef int advance(self) except -1 nogil:
        """The request in hand has been answered."""
        if self.state == ITERATE:
            self.propose()
        elif self.state == DIFFERENCES or self.state == JACOBIAN:
            self.read_jacobian()
        else:
            self.trial_f = self.loss.cost(self.m, self.trial_r, self.y)
            if self.state != START:
                self.read_trial()
            elif isfinite(self.trial_f):
                self.accept()
            else:
                self.state = NOT_FINITE
        return 0

    # The Jacobian

    cdef void ask(self, State state) noexcept nogil:
        cdef bint is_capped = self.calls + self.count > self.most_calls
        is_capped |= state != DIFFERENCES and self.nfev >= self.most_trials
        self.state = CAPPED if is_capped else state

    cdef void accept(self) noexcept nogil:
        self.x, self.z, self.r, self.trial_r = self.z, self.x, self.trial_r, self.r
        self.values, self.trial_values, self.f = self.trial_values, self.values, self.trial_f
        self.begin_jacobian()

    cdef void begin_jacobian(self) noexcept nogil:
        self.growth, self.is_refused, self.has_jacobian, self.attempts = 2, False, False, 0
        self.steps.want_all()
        if self.jacobian_error:
            self.state = JACOBIAN
        else:
            self.ask_differences()

    cdef void ask_differences(self) noexcept nogil:
        cdef Py_ssize_t j
        self.count, self.attempts = 0, self.attempts + 1
        for j in range(self.n):
            if not self.steps.of[j].is_wanted:
                continue
            self.steps.place(j, self.x[j], self.lower[j], self.upper[j])
            self.moved[self.count], self.moved[self.count + 1] = 2 * j, 2 * j + 1
            self.count += (self.steps.of[j].a != 0) + (self.steps.of[j].b != 0)
            if self.steps.of[j].a == 0:
                memset(self.J + j * self.m, 0, self.m * sizeof(double))
        self.ask(DIFFERENCES)

    cdef int read_jacobian(self) except -1 nogil:
        cdef double *norms = self.system.norms
        cdef double residual = sqrt(2 * self.f)
        cdef Py_ssize_t j
        if self.loss.kind == LINEAR:
            self.system.set_columns(self.J)
        else:
            residual = sqrt(dot(self.m, self.r, self.r))
            for j in range(self.n):
                norms[j] = sqrt(dot(self.m, self.J + j * self.m, self.J + j * self.m))
        if self.state == JACOBIAN:
            self.steps.measure(self.x, norms, residual)
        elif self.steps.review(self.x, norms, residual) and self.attempts < MOST_ATTEMPTS:
            self.ask_differences()
            return 0
        self.njev += 1
        for j in range(self.n):
            if not isfinite(norms[j]):
                self.state = UNSURE
                return 0
            self.system.errors[j] = self.jacobian_error or self.steps.of[j].error
        self.has_jacobian = True
        # The rounding of the residuals hides this much of f. Its errors add up at random.
        self.noise = ROUNDINGS * self.steps.noise
        self.noise *= self.noise + residual / sqrt(max(self.used, 1))
        self.is_exact = residual * residual <= 2 * self.noise
        if self.loss.kind != LINEAR:
            self.noise *= min(1.0, 2 * self.f / residual / residual) if residual else 1
            self.weigh(LEAST_CURVATURE)
        self.set_model()
        self.tolerance = self.matters * self.f + self.noise
        if self.is_watched:
            self.state = ITERATE
        else:
            self.propose()
        return 0

    cdef int weigh(self, double least) except -1 nogil:
        cdef Py_ssize_t m = self.m, i, j
        self.loss.weigh(m, self.r, self.y, self.w, least, self.roots, self.working)
        for j in range(self.n):
            for i in range(m):
                self.weighted[j * m + i] = self.roots[i] * self.J[j * m + i]
        self.system.set_columns(self.weighted)
        return 0

    cdef void set_model(self) noexcept nogil:
        cdef double norm
        cdef Py_ssize_t j
        for j in range(self.n):
            norm = self.system.norms[j] or sqrt(2 * self.f) / self.steps.of[j].start or 1
            self.scales[j] = max(FORGETTING * self.scales[j], norm)
            self.system.units[j] = 1 / self.scales[j]
            self.down[j] = (self.lower[j] - self.x[j]) * self.scales[j]
            self.up[j] = (self.upper[j] - self.x[j]) * self.scales[j]
        self.system.scale(self.r if self.loss.kind == LINEAR else self.working)

    # The steps

    cdef void propose(self) noexcept nogil:
        self.promise = self.system.step(self.damping, self.down, self.up, self.s)
        if not (self.promise > self.tolerance and self.damping < MOST_DAMPING):
            self.judge()
        elif self.nit >= self.last_iteration:
            self.state = UNSURE
        else:
            self.try_step(TRIAL)

    cdef void judge(self) noexcept nogil:
        """The damped step promises nothing that matters. The undamped one decides."""
        cdef Py_ssize_t k
        self.system.choose_free(self.down, self.up, False)
        self.system.invert()
        for k in range(0 if self.is_exact else self.system.count):
            if not self.system.is_determined(k):
                self.doubt()
                return
        self.promise = self.system.step(0, self.down, self.up, self.s)
        if self.is_refused:  # More digits than the default cannot be insisted on.
            self.tolerance = MATTERS * self.f + self.noise
        if self.is_exact or self.promise <= self.tolerance:
            # A start at which f is level may be a maximum, as an even model has at 0.
            self.state = CONVERGED if self.nit or self.is_checked or self.is_exact else UNSURE
        elif self.is_refused or self.nit >= self.last_iteration:
            self.doubt()
        else:
            self.promise = 0
            while self.promise <= self.tolerance and self.damping > 0:
                self.damping *= MOST_RELIEF * (self.damping > LEAST_DAMPING)
                self.promise = self.system.step(self.damping, self.down, self.up, self.s)
            self.try_step(TRIAL)

    cdef void doubt(self) noexcept nogil:
        """The errors of forward differences may be the cause, so central ones get a turn."""
        cdef Py_ssize_t j
        if self.jacobian_error or self.steps.is_central:
            self.state = UNSURE
            return
        self.steps.is_central, self.damping = True, min(self.damping, FIRST_DAMPING)
        for j in range(self.n):
            self.system.norms[j] = sqrt(dot(self.m, self.J + j * self.m, self.J + j * self.m))
        self.steps.review(self.x, self.system.norms, sqrt(dot(self.m, self.r, self.r)))
        self.begin_jacobian()

    cdef void try_step(self, State state) noexcept nogil:
        cdef Py_ssize_t j
        cdef double z
        for j in range(self.n):
            z = self.x[j] + self.s[j] * self.system.units[j]
            if fabs(z) < CANCELLED * fabs(self.x[j]) and not self.is_refused:
                z = 0
            if self.s[j] <= self.down[j] or self.s[j] >= self.up[j]:
                z = self.lower[j] if self.s[j] <= self.down[j] else self.upper[j]
            self.z[j] = clamp(z, self.lower[j], self.upper[j])
            if not isfinite(self.z[j]):
                self.state = UNSURE
                return
        self.count = 1
        self.ask(state)

    cdef void read_trial(self) noexcept nogil:
        cdef double misfit
        if -INFINITY < self.trial_f < self.f and not self.is_wild():
            self.ratio = (self.f - self.trial_f) / self.promise
            misfit = 2 * self.ratio - 1
            self.damping *= max(MOST_RELIEF, 1 - misfit * misfit * misfit)
            self.nit += 1
            self.accept()
            return
        self.is_refused = True
        if self.state == TRIAL and isfinite(self.trial_f) and self.bend():
            self.try_step(BENT_TRIAL)
            return
        self.damping, self.growth = max(self.damping, LEAST_DAMPING) * self.growth, 2 * self.growth
        self.propose()

    cdef double read_change(self) noexcept nogil:
        """Compare the change in the residuals with K s. Leave the gradient of the difference in
        the system's workspace, and return its square."""
        cdef double *gradient = self.system.work + self.n
        cdef double *products = self.system.work
        cdef Py_ssize_t i, j
        for i in range(self.m):
            self.change[i] = self.trial_r[i] - self.r[i]
        for i in range(self.m if self.loss.kind != LINEAR else 0):
            self.change[i] *= self.roots[i]
        cdef double square = dot(self.m, self.change, self.change)
        square += self.system.multiply(self.s, gradient)
        dots(self.m, self.n, self.weighted, self.change, products)
        for j in range(self.n):
            gradient[j] -= self.system.units[j] * products[j]
            square -= 2 * self.s[j] * self.system.units[j] * products[j]
        return square

    cdef bint is_wild(self) noexcept nogil:
        """Return whether the residuals have bent by more than any variable was meant to move them.
        Such a step may lower f, but throws a peak out of the data or a rate to where it no longer
        counts. Without this, one peak in ten is lost if its height starts ten times too low."""
        cdef double largest = 0
        cdef Py_ssize_t j
        if self.state != TRIAL or self.promise < LONG_STEP * self.f:
            return False
        for j in range(self.n):
            largest = max(largest, fabs(self.s[j]) * self.system.units[j] * self.system.norms[j])
        return self.read_change() > largest * largest

    cdef bint bend(self) noexcept nogil:
        """A refused trial shows how the residuals bend along the step. Correct the step for that,
        and return whether the correction is small enough to trust."""
        cdef double *bend = self.system.work
        cdef Py_ssize_t k
        self.read_change()
        for k in range(self.system.count):
            bend[k] = self.system.work[self.n + self.system.free[k]]
        self.system.solve(bend)
        cdef double square = dot(self.system.count, bend, bend)
        if not 0 < square < MOST_BEND ** 2 * dot(self.n, self.s, self.s):
            return False
        for k in range(self.system.count):
            self.s[self.system.free[k]] += bend[k]
        return True

    # The results

    cdef int write_covariance(self, bint is_absolute, double *out) except -1 nogil:
        """Unless it is absolute, it is scaled by the variance of the residuals, as curve_fit's is.
        The run cannot go on afterwards."""
        cdef Py_ssize_t j, freedom
        if not self.has_jacobian:
            for j in range(self.n * self.n):
                out[j] = NAN
            return 0
        if self.loss.kind != LINEAR and self.loss.kind != POISSON:
            self.weigh(0)
            self.set_model()
        self.system.choose_free(self.down, self.up, True)
        self.system.invert()
        freedom = self.used - self.system.count
        self.system.write_covariance(
            1 if is_absolute else 2 * self.f / freedom if freedom > 0 else INFINITY, out)
        return 0

    def begin(self, x0, lower, upper, y, sigma):
        """Start a run. Every array is contiguous float64, and y and sigma may be None."""
        memcpy(self.lower, data(lower), self.n * sizeof(double))
        memcpy(self.upper, data(upper), self.n * sizeof(double))
        self.set_data(data(y), data(sigma))
        self.start(data(x0))

    def resume(self, const double[::1] x, long long nit, long long nfev, long long calls):
        """Go on from the minimizer's point, and count its work."""
        memcpy(self.z, &x[0], self.n * sizeof(double))
        memset(self.scales, 0, self.n * sizeof(double))
        self.nit, self.nfev, self.calls = self.nit + nit, self.nfev + nfev, self.calls + calls
        self.damping, self.last_iteration = FIRST_DAMPING, self.nit + PATIENCE
        self.state, self.count, self.is_checked = START, 1, True

    def point(self):
        return copied(self.x, self.n)

    def residuals(self):
        return copied(self.r, self.m)

    def model_values(self):
        return copied(self.values, self.m)

    def jacobian(self):
        """Return a view, which the next step overwrites."""
        return self.columns.T

    def covariance(self, bint is_absolute):
        out = np.empty((self.n, self.n))
        self.write_covariance(is_absolute, data(out))
        return out


cdef object copied(const double *source, Py_ssize_t count):
    out = np.empty(count)
    memcpy(data(out), source, count * sizeof(double))
    return out
