"""Gradients by finite differences.

The minimizer chooses between forward and central ones, from the report that comes with each
gradient. The first gradient is central, to find the steps; see steps.pyx. Close to where the
curvature was measured, a one-sided difference corrected by it does for a central one.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt

from cgcore._core.iterate cimport Line
from cgcore._core.linalg.arrays cimport as_value, data
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.loop cimport Minimizer
from cgcore._core.minimizer.phases cimport (
    GRADIENT, VALUE, VALUE_AND_SLOPE, Accuracy, Request, Source
)
from cgcore._core.minimizer.scale cimport NEAR
from cgcore._core.minimizer.stopping cimport MAXFUN, MAXTIME
from cgcore._core.objectives.driver cimport Driver, Objective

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


# The step of each variable in a finite difference.
#
# A central difference also gives the second difference f(x + h) - 2 f(x) + f(x - h). Its step is
# right when that stands clear of the noise of f and is still small (Gill, Murray, Saunders and
# Wright). The curvature then gives the best forward step, 2 sqrt(noise / curvature).

cdef const double LINEAR_FIRST = 1e9  # a first difference that needs no second to confirm it
cdef const double SOME_FIRST = 1e4  # one that shows the variable to matter on the scale of its size
cdef const double FIRST_STEP = 3e-5  # of the size
cdef const double MOST_EXPANSION = 1e3  # of a step, in one round
cdef const double RETREAT_STEP = 1e-2  # of a step that met a value that is not finite
cdef const double PRESSED_SHARE = 1e-5  # of the shortest step: a move that does not register
cdef const double LONG_STEP = 0.25  # of the size: a longer step may cross 0
cdef const double LEAST_STEP = 1e-14  # of |x|: a shorter one hardly registers
cdef const double REACHING_STEP = 1e-3  # of the size, to which a step may grow for the sake of gtol
cdef const double GTOL_MARGIN = 8  # gtol over the error of such a step
cdef const double FRESH_STEPS = 300, FRESH_SHARE = 1e-2  # moves within which the curvature holds


cdef inline double registering(Variable *v, double h) noexcept nogil:
    return max(h, LEAST_STEP * fabs(v.x), DBL_MIN)


cdef double forward_step(Variable *v, double noise) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = 2 * sqrt(noise / v.curvature)
    return registering(v,
                       min(h, v.reach) if 0 < h < INFINITY else sqrt(DBL_EPSILON) * (v.size or 1))


cdef double central_step(Variable *v, double noise, double gtol) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = sqrt(TARGET_SECOND * noise / v.curvature)
    if not 0 < h < INFINITY:
        return registering(v, FIRST_STEP * (v.size or 1))
    if gtol > 0:
        h = max(h, min(GTOL_MARGIN * noise / gtol, REACHING_STEP * v.size,
                       sqrt(MOST_SECOND / TARGET_SECOND) * h / 2))
    return registering(v, min(h, max(LONG_STEP * v.size, v.measured_h) or h))


cdef bint is_fresh(Variable *v) noexcept nogil:
    """Whether the second derivative was measured near enough to correct a one-sided difference."""
    return fabs(v.x - v.measured_x) <= min(FRESH_STEPS * v.measured_h,
                                           max(FRESH_SHARE * v.size, v.measured_h))


cdef void place_pair(Variable *v) noexcept nogil:
    """One point on each side, or both on one side beside a bound."""
    if min(v.upper - v.x, v.x - v.lower) >= v.h:
        v.a = offset(v, copysign(v.h, v.x + 0.0))
        v.b = offset(v, -v.a)
    else:
        v.b = offset(v, roomy_side(v, 2 * v.h))
        v.a = offset(v, v.b / 2) or v.b


cdef void meet_wall(Variable *v, double slope, double open_side) noexcept nogil:
    """f is finite on one side only. Unless a shorter step fits, the variable gets a curvature that
    makes its next move a sensible one: well clear of the wall if f falls that way, and otherwise
    too short to register, so that it stays as on a bound while the others move."""
    cdef double room = (
        FIRST_STEP * v.size if slope * open_side < 0 else PRESSED_SHARE * fabs(open_side))
    v.slope, v.second, v.curvature, v.at_wall = slope, 0, min(fabs(slope) / room, DBL_MAX), True
    v.measured_x, v.measured_h = v.x, fabs(open_side)


cdef bint read_pair(Variable *v, double f, double noise, double most) noexcept nogil:
    """Fit a parabola to the pair. Return whether its step has changed, and is worth trying."""
    cdef double to_a = (v.fa - f) / v.a, to_b = (v.fb - f) / v.b, h = fabs(v.a), better
    if not (isfinite(to_a) and isfinite(to_b)) or v.a == v.b:
        if isfinite(to_a) != isfinite(to_b):
            meet_wall(v, to_a if isfinite(to_a) else to_b, v.a if isfinite(to_a) else v.b)
        elif isnan(v.slope):
            v.slope = to_a
        return v.a != v.b and retry(v, RETREAT_STEP * h)

    v.at_wall = False
    cdef double second = 2 * (to_a - to_b) / (v.a - v.b)
    cdef double even = fabs(second) * h * h, odd = max(fabs(v.fa - f), fabs(v.fb - f))
    noise = max(noise, DBL_EPSILON * odd)
    if odd <= ROUNDING_ALONE * DBL_EPSILON * fabs(f):  # as with a redundant parameter
        odd = even = second = to_a = 0
    if odd > 0 or v.too_long == INFINITY:  # or else f is quantised, and a longer step saw more
        v.slope, v.second = to_a - second * v.a / 2, second
        v.curvature = max(even, noise) / h / h if odd > 0 else 0
        v.measured_x, v.measured_h = v.x, h
    if even > most * noise:
        return retry(v, h * sqrt(sqrt(most * TARGET_SECOND) * noise / even))
    if even > LEAST_SECOND * noise or odd > LINEAR_FIRST * noise:
        v.too_short = 0
        return False

    if odd == 0 and v.was_flat:
        return False
    better = h * (min(MOST_EXPANSION, sqrt(TARGET_SECOND * noise / even)) or MOST_EXPANSION)
    if h < LONG_STEP * v.size / 2:
        better = min(better, LONG_STEP * v.size)
    elif (v.size > 0 and odd > SOME_FIRST * noise) or (odd == 0 and h >= LONG_STEP / 2):
        return False
    else:
        better = min(better, v.reach if odd else LONG_STEP)
    return h > v.h / 2 and retry(v, better)  # unless the box holds it back


cdef bint retry(Variable *v, double h) noexcept nogil:
    """Try h next, within what earlier rounds have ruled out."""
    if h > v.h:
        v.too_short = v.h
    else:
        v.too_long = v.h
    if not v.too_short < h < v.too_long:
        h = sqrt(v.too_short) * sqrt(v.too_long)
    h = registering(v, h)
    if v.given or v.h / 2 < h < 2 * v.h:
        return False
    v.h = h
    return True
