"""Gradients by finite differences.

The minimizer chooses between forward and central ones, from the report that comes with each
gradient. The first gradient is central, to find the steps; see steps.pyx. Close to where the
curvature was measured, a one-sided difference corrected by it does for a central one.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan

from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.arrays cimport as_value, data
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.minimizer cimport Minimizer
from cgcore._core.minimizer.phases cimport (
    GRADIENT, VALUE, VALUE_AND_SLOPE, Accuracy, Request, Source
)
from cgcore._core.minimizer.step_limit cimport NEAR
from cgcore._core.minimizer.termination cimport MAXFUN, MAXTIME
from cgcore._core.objectives.driver cimport Driver, Objective
from cgcore._core.objectives.steps cimport (
    FIRST_SECOND, LEAST_SECOND, MOST_SECOND, ROUNDING_ALONE, Variable, central_step, forward_step,
    is_clearly_active, is_fresh, offset, place_pair, read_pair, roomy_side
)

import numpy as np

cnp.import_array()

cdef const double COMPLEX_STEP = 1e-100
cdef const int MOST_ROUNDS = 6  # of the search for the steps
# Errors: a forward difference under it resolves too little.
cdef const double COARSE_DIFFERENCE = 300
cdef const double COARSE_MOVE = 100  # forward steps: so does an iteration that moves no more


@cython.final
cdef class Differences(Objective):
    cdef object fun, mapper
    cdef object absolute, relative  # the user's steps, or None
    cdef object x, gradient, curvature, storage
    cdef Variable *variables
    cdef Py_ssize_t n
    cdef bint complex_step
    cdef bint measured  # there has been a central gradient
    cdef double measured_noise  # the noise level that it went by
    cdef Minimizer minimizer  # while it serves
    cdef bint expired  # the request in hand cannot be answered
    cdef bint capped  # maxfun has left out a call that a run without it would have made

    def __init__(self, fun, scheme, absolute, relative, mapper, tuple shape):
        """`fun` takes x alone. `mapper` is None or works like `map`."""
        self.fun, self.mapper, self.absolute, self.relative = fun, mapper, absolute, relative
        self.x, self.gradient, self.curvature = np.empty(shape), np.empty(shape), np.empty(shape)
        self.n = self.x.size
        self.storage = np.zeros(self.n * sizeof(Variable) // sizeof(double))
        self.variables = <Variable *>data(self.storage)
        self.complex_step = scheme == "cs"
        self.source = Source(2 if scheme == "3-point" else 1, True, scheme is None,
                             not self.complex_step)

    cdef int serve(self, Driver driver) except -1:
        cdef Request request = driver.minimizer.request
        cdef double f = driver.minimizer.line.trial.f
        self.minimizer, self.expired = driver.minimizer, False
        if self.capped:
            return self.expire(driver)
        if request != GRADIENT:
            self.minimizer.count(1, 0)
            f = as_value(self.fun(driver.point))
            driver.reclaim()
        if request == VALUE or not isfinite(f):
            return driver.feed(f, NAN, NULL)
        self.locate()
        if request == VALUE_AND_SLOPE:
            return driver.feed(f, self.slope(f), NULL)
        cdef Accuracy accuracy = self.differentiate(f)
        if self.expired:
            return self.expire(driver)
        self.minimizer.count(0, 1)
        self.minimizer.report(accuracy)
        return driver.feed(f, NAN, data(self.gradient))

    cdef int expire(self, Driver driver) except -1:
        self.minimizer.expire(MAXFUN if self.capped else MAXTIME)
        return driver.attend()

    cdef void locate(self) noexcept:
        cdef const double *absolute = data(self.absolute)
        cdef const double *relative = data(self.relative)
        cdef const Bounds *box = NULL
        if self.minimizer.line.box is not None:
            box = &self.minimizer.line.box.user
        cdef Variable *v
        cdef Py_ssize_t i
        self.minimizer.write_point(data(self.x))
        for i in range(self.n):
            v = self.variables + i
            v.x, v.lower, v.upper = data(self.x)[i], lower_bound(box, i), upper_bound(box, i)
            v.lower, v.upper = max(v.lower, -DBL_MAX), min(v.upper, DBL_MAX)  # against overflow
            v.size, v.given = max(fabs(v.x), self.minimizer.scale.size(i)), 0
            v.reach = NEAR * max(v.size, self.minimizer.limit.extent(i))
            if absolute != NULL:
                v.given = absolute[i]
            elif relative != NULL:
                v.given = relative[i] * (fabs(v.x) or v.size or 1)
            if v.x + v.given == v.x and not self.complex_step:
                v.given = 0

    # Calls of fun

    cdef double value(self, object value) except? -1:
        cdef double f
        if not self.complex_step:
            f = as_value(value)
            self.minimizer.noise.note_value(f)
            return f
        if not np.iscomplexobj(value):
            raise TypeError("diff='cs' needs a fun that returns a complex value for a complex x")
        return as_value(np.imag(value))

    cdef object point(self, Py_ssize_t i, double move):
        cdef Variable *v = self.variables + i
        if self.complex_step:
            point = self.x.astype(complex)
            data(point)[2 * i + 1] = move
        else:
            point = cnp.PyArray_NewCopy(self.x, cnp.NPY_CORDER)
            data(point)[i] = clamp(v.x + move, v.lower, v.upper)
        return point

    def points(self, list chosen, int count):
        cdef Py_ssize_t i
        for i in chosen:
            yield self.point(i, self.variables[i].a)
            if count == 2:
                yield self.point(i, self.variables[i].b)

    cdef int evaluate(self, list chosen, int count) except -1:
        """Set fa of the chosen variables, and fb if `count` is 2."""
        cdef Py_ssize_t i, k = 0
        if self.mapper is None:
            for i in chosen:
                self.variables[i].fa = self.call(self.point(i, self.variables[i].a))
                if count == 2:
                    self.variables[i].fb = self.call(self.point(i, self.variables[i].b))
            return 0
        results = list(self.mapper(self.fun, self.points(chosen, count)))
        if len(results) != count * len(chosen):
            raise ValueError(
                f"workers returned {len(results)} values for {count * len(chosen)} points")
        self.minimizer.count(len(results), 0)
        for i in chosen:
            self.variables[i].fa = self.value(results[k])
            self.variables[i].fb = self.value(results[k + count - 1])
            k += count
        return 0

    cdef double call(self, point) except? -1:
        self.expired = self.expired or self.minimizer.termination.out_of_time()
        if self.expired:
            return NAN
        self.minimizer.count(1, 0)
        return self.value(self.fun(point))

    cdef bint affords(self, double calls) noexcept:
        self.capped |= self.minimizer.nfev + calls > self.minimizer.termination.maxfun
        return not (self.capped or self.expired)

    # The slope along the line

    cdef double slope(self, double f) except? -1:
        """By the longest step along d that moves no variable by more than its own."""
        cdef double noise = self.minimizer.noise.level(f), t = INFINITY, ahead, behind = NAN
        cdef bint central = self.minimizer.source.points == 2
        cdef Variable *v
        cdef Py_ssize_t i
        cdef double *d = data(self.gradient)
        self.minimizer.scale.multiply(self.minimizer.line.along, d)
        for i in range(self.n):
            v = self.variables + i
            v.h = central_step(v, noise, 0) if central else self.one_sided_step(v, noise)
            t = min(t, fabs(v.h / d[i]))
        if self.complex_step:
            return self.call(self.x + 1j * t * self.gradient) / t
        if self.minimizer.line.box is not None:  # so that the point behind is on the segment
            t = min(t, self.minimizer.line.step / 2)
        ahead = self.value_along(t)
        if central or isnan(ahead) and self.affords(1 + self.n):
            behind = self.value_along(-t)
        if not isfinite(behind):
            return (ahead - f) / t
        return (ahead - behind) / (2 * t) if isfinite(ahead) else (f - behind) / t

    cdef double value_along(self, double t) except? -1:
        """NaN outside the box."""
        point = np.empty_like(self.x)
        cdef Variable *v
        cdef Py_ssize_t i
        for i in range(self.n):
            v = self.variables + i
            data(point)[i] = v.x + t * data(self.gradient)[i]
            if not v.lower <= data(point)[i] <= v.upper:
                return NAN
        return self.call(point)

    # The gradient

    cdef double one_sided_step(self, Variable *v, double noise) noexcept:
        """It does not shrink with f, since the curvature may have fallen as far."""
        if self.complex_step:
            return v.given or COMPLEX_STEP * (v.size or 1)
        return forward_step(v, max(noise, self.measured_noise))

    cdef Accuracy differentiate(self, double f) except *:
        cdef double noise = self.minimizer.noise.level(f)
        cdef bint central = self.minimizer.source.points == 2
        cdef bint fresh = self.measured and self.source.adaptive
        cdef bint seeks_steps = not (self.measured or self.complex_step)
        cdef list free = []
        cdef Variable *v
        cdef Py_ssize_t i
        for i in range(self.n):
            v = self.variables + i
            v.slope = 0 if v.lower == v.upper else NAN
            if v.lower < v.upper:
                free.append(i)
                fresh &= is_fresh(v)
        seeks_steps &= self.absolute is None and self.relative is None
        fresh &= noise <= LEAST_SECOND * self.measured_noise and not self.minimizer.wants_curvature

        cdef Accuracy accuracy = Accuracy(0, INFINITY, NULL, 0, not central, False)
        if seeks_steps and not self.affords(2 * len(free)):
            self.expired = True
            return accuracy
        if central and not fresh or seeks_steps:
            accuracy = self.central(free, f, noise)
        else:
            accuracy.error = self.one_sided(free, f, noise, central)
            if self.source.adaptive and self.has_gained_slope(free) and self.affords(2 * len(free)):
                accuracy = self.central(free, f, noise)
        for i in range(self.n):
            data(self.gradient)[i] = self.variables[i].slope
        accuracy.resolution = self.resolution(free, noise)
        return accuracy

    cdef bint has_gained_slope(self, list free) except -1:
        """Whether f now depends on a variable that it did not, and whose step is thus a guess."""
        cdef Py_ssize_t i
        for i in free:
            if self.measured and self.variables[i].curvature == 0 and self.variables[i].slope != 0:
                return True
        return False

    cdef double one_sided(self, list free, double f, double noise, bint corrected) except? -1:
        """Return the error."""
        cdef double shortest = INFINITY, largest = 0
        cdef bint vanished = False
        cdef Variable *v
        cdef Py_ssize_t i
        for i in free:
            v = self.variables + i
            v.h = v.measured_h if corrected else self.one_sided_step(v, noise)
            v.a = v.h if self.complex_step else offset(v, roomy_side(v, v.h))
        self.evaluate(free, 1)
        if not self.complex_step:
            self.reverse_blocked(free)
        for i in free:
            v = self.variables + i
            if self.measured and v.curvature == 0 and not self.complex_step:
                if fabs(v.fa - f) <= ROUNDING_ALONE * DBL_EPSILON * fabs(f):
                    v.fa = f
            v.slope = v.fa / v.a if self.complex_step else (v.fa - f) / v.a
            if corrected:
                v.slope -= v.second * v.a / 2
            if is_clearly_active(v, noise / fabs(v.a)):
                continue
            if v.curvature > 0 or v.fa != f or not self.measured:
                shortest = min(shortest, fabs(v.a))
            largest = max(largest, fabs(v.slope))
        if self.complex_step:
            return 0
        if corrected or not self.source.adaptive:
            return noise / shortest
        if largest > self.minimizer.termination.threshold(f) or not self.affords(1):
            return INFINITY  # unknown, and of no interest yet
        for i in free:
            vanished |= self.variables[i].fa == f and self.variables[i].curvature > 0
        return INFINITY if vanished else (self.truncation(free, f) + noise) / shortest

    cdef int reverse_blocked(self, list free) except -1:
        """Difference the other way where f was not finite, as at the edge of its domain."""
        cdef list blocked = []
        cdef Variable *v
        cdef Py_ssize_t i
        for i in free:
            v = self.variables + i
            if not isfinite(v.fa) and offset(v, -v.a) != 0 and self.affords(len(blocked) + 1):
                v.a = offset(v, -v.a)
                blocked.append(i)
        return self.evaluate(blocked, 1) if blocked else 0

    cdef double truncation(self, list free, double f) except? -1:
        """One call, with every step reversed, bounds the second-order term of each forward
        difference. If A is the Hessian, the excess is (h'Ah + the sum of h_i^2 A_ii) / 2."""
        point = self.x.copy()
        cdef double first_order = 0, back
        cdef Variable *v
        cdef Py_ssize_t i
        for i in free:
            v = self.variables + i
            back = offset(v, -v.a)
            data(point)[i] = clamp(v.x + back, v.lower, v.upper)
            first_order += v.slope * back
        cdef double excess = fabs(self.call(point) - f - first_order)
        return excess if excess < INFINITY else INFINITY

    cdef Accuracy central(self, list free, double f, double noise) except *:
        cdef bint is_first = self.source.adaptive and not self.measured
        cdef double most = FIRST_SECOND if is_first else MOST_SECOND
        cdef double gtol = self.minimizer.termination.threshold(f)
        cdef Variable *v
        cdef Py_ssize_t i
        for i in free:
            v = self.variables + i
            v.h, v.too_short, v.too_long = central_step(v, noise, gtol), 0, INFINITY
            v.was_flat = self.measured and v.curvature == 0 and not self.minimizer.wants_curvature
        cdef list pending = free
        for _ in range(MOST_ROUNDS):
            for i in pending:
                place_pair(self.variables + i)
            self.evaluate(pending, 2)
            noise = self.minimizer.noise.level(f)  # the values may have shown their precision
            pending = [i for i in pending if read_pair(self.variables + i, f, noise, most)]
            if not (pending and self.affords(2 * len(pending))):
                break

        cdef Accuracy accuracy = Accuracy(0, 0, data(self.curvature), 0, False, not self.measured)
        for i in range(self.n):
            v = self.variables + i
            accuracy.new_scale |= (
                self.measured and (data(self.curvature)[i] == 0 < v.curvature or v.at_wall))
            data(self.curvature)[i] = v.curvature
            if not v.at_wall:
                accuracy.terms = max(accuracy.terms, min(v.curvature * v.x * v.x, DBL_MAX))
            if v.lower == v.upper or is_clearly_active(v, noise / v.measured_h):
                continue
            if v.too_short > 0 and v.too_long < INFINITY:  # no step would do: f is noisier
                accuracy.error = INFINITY
            elif v.measured_h > 0:
                accuracy.error = max(accuracy.error, noise / v.measured_h / 2)
        self.measured, self.measured_noise = True, noise
        return accuracy

    cdef double resolution(self, list free, double noise) except? -1:
        """How well forward differences would serve here. Under 1, they are too coarse."""
        cdef double error = noise + max(noise, self.measured_noise), difference = 0, move = 0, h
        cdef Line line = self.minimizer.line
        cdef Variable *v
        cdef Py_ssize_t i
        for i in free:
            v = self.variables + i
            h = self.one_sided_step(v, noise)
            if not is_clearly_active(v, 0):
                difference = max(difference, fabs(v.slope) * h)
            move = max(move, fabs(line.step * line.along[i]) * self.minimizer.scale.unit(i) / h)
        return min(difference / error / COARSE_DIFFERENCE, move / COARSE_MOVE or INFINITY)


@cython.final
cdef class Bound:
    # fun with its args, in a form that can be sent to another process.
    cdef object fun
    cdef tuple args

    def __init__(self, fun, tuple args):
        self.fun, self.args = fun, args

    def __call__(self, x):
        return self.fun(x, *self.args)

    def __reduce__(self):
        return Bound, (self.fun, self.args)
