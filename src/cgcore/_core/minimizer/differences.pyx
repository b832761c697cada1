"""Slopes and gradients by finite differences. Like the loop, they ask for points and are told f.

A central difference also gives the second difference f(x + h) - 2 f(x) + f(x - h). Its step is
right when that stands clear of the noise of f and is still small (Gill, Murray, Saunders and
Wright). The curvature then gives the best forward step, 2 sqrt(noise / curvature). So the first
gradient is central, and the loop then chooses from the accuracy that comes with each. Close to
where the curvature was measured, a one-sided difference corrected by it does for a central one.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, copysign, fabs, isfinite, isnan, sqrt
from libc.string cimport memset

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport Accuracy, Source
from cgcore._core.minimizer.scale cimport NEAR, StepLimit
from cgcore._core.minimizer.steps cimport Bracket, seek_step
from cgcore._core.minimizer.stopping cimport Termination
from cgcore._core.searches cimport CLEAR_OF_NOISE

# A second difference should lie in this range of noise levels. At the start the noise may be far
# larger than later, so FIRST_SECOND is the upper end there.
cdef const double LEAST_SECOND = 30, TARGET_SECOND = 1e4, MOST_SECOND = 1e7, FIRST_SECOND = 1e11
cdef const double LEAST_TARGET = 100  # Where f is very noisy, the target falls as far as this.
cdef const double ROUNDING_ALONE = 4  # A change of so many rounding errors is taken for none.
cdef const double FORWARD_ERRORS = 3  # A forward difference errs by so many noise levels.
cdef const double IMAGINARY_STEP = 1e-100
cdef const int MOST_ATTEMPTS = 6  # One central gradient may choose its steps so many times.
# Forward differences are too coarse once the largest is under so many times its error, or once an
# iteration moves x by no more than so many of their steps.
cdef const double COARSE_DIFFERENCE = 300, COARSE_MOVE = 100
# A first difference of so many noise levels needs no second one.
cdef const double LINEAR_FIRST = 1e9
cdef const double SOME_FIRST = 1e4  # One of so many shows that f depends on the variable.
cdef const double FIRST_STEP = 3e-5  # The first step is this share of the variable's size.
# A variable that f presses against a wall moves by this share of its step, which hardly registers.
cdef const double PRESSED_SHARE = 1e-5
cdef const double LONG_STEP = 0.25  # A step beyond this share of the size may cross 0.
cdef const double LEAST_STEP = 1e-14  # A step under this share of |x| is mostly rounding.
# To resolve gtol, a step may grow to this share of the size.
cdef const double REACHING_STEP = 1e-3
cdef const double GTOL_MARGIN = 8  # That step aims at an error so many times smaller than gtol.
# A measured curvature holds while the variable has moved by at most so many steps, and by at most
# this share of its size.
cdef const double FRESH_STEPS = 300, FRESH_SHARE = 1e-2


@cython.final
cdef class Differences:
    """`begin` and `read` return whether another point is wanted. If not, the answer is ready."""

    def __init__(self, StepLimit limit, NoiseLevel noise, Termination termination):
        self.line, self.scale, self.limit = limit.line, limit.scale, limit
        self.noise, self.termination, self.n = noise, termination, limit.space.n
        self.x = limit.space.allocate(4)
        self.curvature = self.x + limit.space.stride
        self.direction = self.curvature + limit.space.stride
        self.chosen = <Py_ssize_t *>(self.direction + limit.space.stride)
        self.variables = <Variable *>limit.space.reserve(
            self.n * (sizeof(Variable) // sizeof(double)))

    cdef Source configure(self, Scheme scheme, absolute, relative) noexcept:
        self.scheme, self.absolute, self.relative = scheme, absolute, relative
        self.absolute_steps, self.relative_steps = data(absolute), data(relative)
        return Source(2 if scheme == CENTRAL else 1, True, scheme == ADAPTIVE,
                      scheme != COMPLEX_STEP)

    cdef void forget(self) noexcept nogil:
        memset(self.variables, 0, self.n * sizeof(Variable))
        self.measured_noise, self.capped = 0, False
        self.abandon()

    cdef void abandon(self) noexcept nogil:
        self.count = self.answered = 0

    cdef bint begin(self, Order order, double calls_left) noexcept nogil:
        self.order, self.calls_left, self.level = order, calls_left, self.noise.level(order.f)
        self.gradient = NULL
        self.locate()
        return self.begin_slope() if order.only_slope else self.begin_gradient()

    cdef bint read(self, const double *values, Py_ssize_t count, double calls_left) noexcept nogil:
        """Read the values of the next points of the round, or their imaginary parts."""
        cdef Py_ssize_t k
        for k in range(self.answered, self.answered + count):
            self.last = values[k - self.answered]
            if self.scheme != COMPLEX_STEP:
                self.noise.note_value(self.last)
            if self.round == PAIRS and k & 1:
                self.moved_by(k).fb = self.last
            elif self.moves_one_variable():
                self.moved_by(k).fa = self.last
        self.answered, self.calls_left = self.answered + count, calls_left
        if self.answered < self.count:
            return True
        count, self.count, self.answered = self.count, 0, 0
        if self.round == PAIRS:
            return self.read_pairs(count // 2)
        if self.round == ONE_SIDED:
            return self.reverse_blocked() or self.read_one_sided()
        if self.round == REVERSED:
            return self.read_one_sided()
        return self.read_truncation() if self.round == TRUNCATION else self.read_slope()

    # The points

    cdef void locate(self) noexcept nogil:
        cdef const Bounds *box = NULL
        if self.line.box is not None:
            box = &self.line.box.user
        cdef Variable *v
        cdef Py_ssize_t i
        self.line.write(self.x)
        self.scale.export(self.x, self.x)
        for i in range(self.n):
            v = self.variables + i
            v.x, v.lower, v.upper = self.x[i], lower_bound(box, i), upper_bound(box, i)
            # This prevents overflow.
            v.lower, v.upper = max(v.lower, -DBL_MAX), min(v.upper, DBL_MAX)
            v.size, v.given = max(fabs(v.x), self.scale.size(i)), 0
            v.reach = NEAR * max(v.size, self.limit.extent(i))
            if self.absolute_steps != NULL:
                v.given = self.absolute_steps[i]
            elif self.relative_steps != NULL:
                v.given = self.relative_steps[i] * (fabs(v.x) or v.size or 1)
            if v.x + v.given == v.x and self.scheme != COMPLEX_STEP:
                v.given = 0

    cdef void write_point(self, Py_ssize_t later, double *out) noexcept nogil:
        """Write the point that comes so many after the one in hand. For a complex step, `out` has
        room for n complex numbers."""
        cdef Py_ssize_t i, k = self.answered + later
        cdef Variable *v
        if self.scheme == COMPLEX_STEP:
            for i in range(self.n):
                out[2 * i] = self.x[i]
                out[2 * i + 1] = 0 if self.moves_one_variable() else self.t * self.direction[i]
            if self.moves_one_variable():
                out[2 * self.chosen[k] + 1] = self.moved_by(k).a
        elif self.moves_one_variable():
            for i in range(self.n):
                out[i] = self.x[i]
            v = self.moved_by(k)
            out[v - self.variables] = clamp(
                v.x + (v.b if self.round == PAIRS and k & 1 else v.a), v.lower, v.upper)
        else:
            for i in range(self.n):
                v = self.variables + i
                out[i] = clamp(v.x + self.t * self.direction[i], v.lower, v.upper)

    cdef bint ask(self, Round round, Py_ssize_t count) noexcept nogil:
        self.round, self.count = round, count
        return count > 0

    cdef bint affords(self, double calls) noexcept nogil:
        self.capped |= calls > self.calls_left
        return not self.capped

    cdef Py_ssize_t choose_free(self) noexcept nogil:
        """Choose every variable that is not fixed, and return their number."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.n):
            if self.variables[i].lower < self.variables[i].upper:
                self.chosen[count], count = i, count + 1
        return count

    cdef double one_sided_step(self, Variable *v) noexcept nogil:
        """It does not shrink with f, since the curvature may have fallen as far."""
        if self.scheme == COMPLEX_STEP:
            return v.given or IMAGINARY_STEP * (v.size or 1)
        return forward_step(v, max(self.level, self.measured_noise))

    cdef double target(self) noexcept nogil:
        """Return the second difference to aim at, in noise levels. The cube root balances the
        error from the noise against that from the third derivative."""
        # With TARGET_SECOND at any noise, float32 fits take 45% more calls, and 3% more are lost.
        return clamp(cbrt(fabs(self.order.f) / self.level), LEAST_TARGET, TARGET_SECOND)

    # The slope along the line

    cdef bint begin_slope(self) noexcept nogil:
        """Take the longest step along d that moves no variable by more than its own step."""
        cdef double target = self.target()
        cdef Variable *v
        cdef Py_ssize_t i
        self.scale.multiply(self.line.along, self.direction)
        self.t = INFINITY
        for i in range(self.n):
            v = self.variables + i
            v.h = (central_step(v, self.level, target, 0) if self.order.central
                   else self.one_sided_step(v))
            self.t = min(self.t, fabs(v.h / self.direction[i]))
        if self.line.box is not None and self.scheme != COMPLEX_STEP:
            self.t = min(self.t, self.line.step / 2)  # The point behind stays on the segment.
        return self.ask_along(SLOPE_AHEAD)

    cdef bint ask_along(self, Round round) noexcept nogil:
        """A point outside the box counts as one where f is NaN."""
        cdef Variable *v
        cdef Py_ssize_t i
        for i in range(self.n if self.scheme != COMPLEX_STEP else 0):
            v = self.variables + i
            if not v.lower <= v.x + self.t * self.direction[i] <= v.upper:
                self.round, self.last = round, NAN
                return self.read_slope()
        return self.ask(round, 1)

    cdef bint read_slope(self) noexcept nogil:
        cdef double f = self.order.f
        if self.scheme == COMPLEX_STEP:
            self.slope = self.last / self.t
        elif self.round == SLOPE_AHEAD:
            self.ahead, self.slope = self.last, (self.last - f) / self.t
            if self.order.central or isnan(self.ahead) and self.affords(1 + self.n):
                self.t = -self.t
                return self.ask_along(SLOPE_BEHIND)
        elif isfinite(self.last) and isfinite(self.ahead):
            self.slope = (self.last - self.ahead) / (2 * self.t)
        elif isfinite(self.last):
            self.slope = (self.last - f) / self.t
        return False

    # The gradient

    cdef bint begin_gradient(self) noexcept nogil:
        cdef Py_ssize_t i, free = self.choose_free()
        cdef bint seeks_steps = not (self.measured_noise or self.scheme == COMPLEX_STEP
                                     or self.absolute_steps or self.relative_steps)
        cdef Variable *v
        self.corrects = (self.order.central and self.scheme == ADAPTIVE
                         and not self.order.wants_curvature and self.measured_noise > 0
                         and self.level <= LEAST_SECOND * self.measured_noise)
        for i in range(self.n):
            v = self.variables + i
            v.slope = 0 if v.lower == v.upper else NAN
            self.corrects &= v.lower == v.upper or is_fresh(v)
        if seeks_steps and not self.affords(2 * free):
            return False
        if seeks_steps or self.order.central and not self.corrects:
            return self.begin_central()
        for i in range(free):
            v = self.variables + self.chosen[i]
            v.h = v.measured_h if self.corrects else self.one_sided_step(v)
            v.a = v.h if self.scheme == COMPLEX_STEP else offset(v, roomy_side(v, v.h))
        return self.ask(ONE_SIDED, free) or self.read_one_sided()

    cdef bint reverse_blocked(self) noexcept nogil:
        """Difference the other way where f was not finite, as at the edge of its domain."""
        cdef Py_ssize_t i, count = 0
        cdef Variable *v
        for i in range(self.n if self.scheme != COMPLEX_STEP else 0):
            v = self.variables + i
            if not isfinite(v.fa) and offset(v, -v.a) != 0 and self.affords(count + 1):
                v.a = offset(v, -v.a)
                self.chosen[count], count = i, count + 1
        return self.ask(REVERSED, count)

    cdef bint read_one_sided(self) noexcept nogil:
        cdef double f = self.order.f, shortest = INFINITY, largest = 0
        cdef bint has_vanished = False  # f depends on a variable whose difference is 0.
        cdef Variable *v
        cdef Py_ssize_t i
        self.accuracy = Accuracy(0, INFINITY, NULL, 0, not self.order.central, False)
        for i in range(self.choose_free()):
            v = self.variables + self.chosen[i]
            if self.measured_noise and v.curvature == 0:
                if fabs(v.fa - f) <= ROUNDING_ALONE * DBL_EPSILON * fabs(f):
                    v.fa = f
            v.slope = v.fa / v.a if self.scheme == COMPLEX_STEP else (v.fa - f) / v.a
            if self.corrects:
                v.slope -= v.second * v.a / 2
            has_vanished |= v.fa == f and v.curvature > 0
            if is_clearly_active(v, self.level / fabs(v.a)):
                continue
            if v.curvature > 0 or v.fa != f or not self.measured_noise:
                shortest = min(shortest, fabs(v.a))
            largest = max(largest, fabs(v.slope))
        if self.scheme == COMPLEX_STEP:
            return self.end_gradient()
        if self.corrects or self.scheme != ADAPTIVE:
            self.accuracy.error = self.level / shortest
        elif self.termination.verifies:  # No test waits for it, so an estimate will do.
            self.accuracy.error = FORWARD_ERRORS * max(self.level, self.measured_noise) / shortest
        elif largest > self.termination.threshold(f) or not self.affords(1) or has_vanished:
            self.accuracy.error = INFINITY  # It is unknown, and of no interest yet.
        else:
            # Without this, the hard families take 4% more calls, and runs with a gtol 5%.
            return self.begin_truncation(shortest)
        return self.end_one_sided()

    cdef bint begin_truncation(self, double shortest) noexcept nogil:
        """One call, with every step reversed, bounds the second-order term of each forward
        difference. If A is the Hessian, the excess is (h'Ah + the sum of h_i^2 A_ii) / 2."""
        cdef Py_ssize_t i
        self.t, self.ahead, self.accuracy.error = 1, 0, shortest
        for i in range(self.n):
            self.direction[i] = offset(self.variables + i, -self.variables[i].a)
            self.ahead += self.variables[i].slope * self.direction[i]
        return self.ask(TRUNCATION, 1)

    cdef bint read_truncation(self) noexcept nogil:
        cdef double excess = fabs(self.last - self.order.f - self.ahead)
        self.accuracy.error = (
            (excess + self.level) / self.accuracy.error if excess < INFINITY else INFINITY)
        return self.end_one_sided()

    cdef bint end_one_sided(self) noexcept nogil:
        """The steps are sought again if one of them has proved wrong: f now depends on a variable
        that it did not, or is not finite on either side."""
        cdef Variable *v
        cdef Py_ssize_t i
        for i in range(self.n if self.scheme == ADAPTIVE and self.measured_noise else 0):
            v = self.variables + i
            if v.curvature == 0 and v.slope != 0 or not isfinite(v.slope):
                if self.affords(2 * self.choose_free()):
                    return self.begin_central()
        return self.end_gradient()

    cdef bint begin_central(self) noexcept nogil:
        """Steps grow to resolve a gtol only if the user has given one."""
        cdef double gtol = self.termination.threshold(self.order.f)
        cdef double target = self.target()
        cdef Py_ssize_t i, free = self.choose_free()
        cdef Variable *v
        for i in range(free):
            v = self.variables + self.chosen[i]
            v.h, v.bracket = central_step(v, self.level, target, gtol), Bracket(0, INFINITY)
            v.was_flat = (
                self.measured_noise > 0 and v.curvature == 0 and not self.order.wants_curvature)
            place_pair(v)
        self.attempts = 0
        return self.ask(PAIRS, 2 * free) or self.end_central()

    cdef bint read_pairs(self, Py_ssize_t count) noexcept nogil:
        cdef bint is_first = self.scheme == ADAPTIVE and not self.measured_noise
        cdef Py_ssize_t i, again = 0
        self.level = self.noise.level(self.order.f)  # The values may have shown their precision.
        cdef double target = self.target()
        for i in range(count):
            if read_pair(self.variables + self.chosen[i], self.order.f, self.level, target,
                         FIRST_SECOND if is_first else MOST_SECOND):
                place_pair(self.variables + self.chosen[i])
                self.chosen[again], again = self.chosen[i], again + 1
        self.attempts += 1
        if again and self.affords(2 * again) and self.attempts < MOST_ATTEMPTS:
            return self.ask(PAIRS, 2 * again)
        return self.end_central()

    cdef bint end_central(self) noexcept nogil:
        cdef Accuracy *accuracy = &self.accuracy
        cdef Variable *v
        cdef Py_ssize_t i
        accuracy[0] = Accuracy(0, 0, self.curvature, 0, False, not self.measured_noise)
        for i in range(self.n):
            v = self.variables + i
            if not accuracy.new_scale:
                accuracy.new_scale = self.curvature[i] == 0 < v.curvature or v.at_wall
            self.curvature[i] = v.curvature
            if not v.at_wall:
                accuracy.terms = max(accuracy.terms, min(v.curvature * v.x * v.x, DBL_MAX))
            if v.lower == v.upper or is_clearly_active(v, self.level / v.measured_h):
                continue
            if v.bracket.too_short > 0 and v.bracket.too_long < INFINITY:
                accuracy.error = INFINITY  # No step would do, so f is noisier than assumed.
            elif v.measured_h > 0:
                accuracy.error = max(accuracy.error, self.level / v.measured_h / 2)
        self.measured_noise = max(self.level, DBL_MIN)
        return self.end_gradient()

    cdef bint end_gradient(self) noexcept nogil:
        """Also find how well forward differences would serve here."""
        cdef double error = self.level + max(self.level, self.measured_noise)
        cdef double h, difference = 0, move = 0
        cdef Variable *v
        cdef Py_ssize_t i
        self.gradient = self.direction
        for i in range(self.n):
            v = self.variables + i
            self.gradient[i], h = v.slope, self.one_sided_step(v)
            if v.lower < v.upper and not is_clearly_active(v, 0):
                difference = max(difference, fabs(v.slope) * h)
            move = max(move, fabs(self.line.step * self.line.along[i]) * self.scale.unit(i) / h)
        self.accuracy.resolution = min(difference / error / COARSE_DIFFERENCE,
                                       move / COARSE_MOVE or INFINITY)
        return False


# The step of one variable

cdef inline double offset(Variable *v, double h) noexcept nogil:
    """h, as far as the bounds allow, and rounded so that x + h is exact."""
    return clamp(v.x + h, v.lower, v.upper) - v.x


cdef inline double roomy_side(Variable *v, double h) noexcept nogil:
    """h, signed to point away from 0 unless a bound is in the way."""
    cdef double above = v.upper - v.x, below = v.x - v.lower
    if min(above, below) >= h:
        return copysign(h, v.x + 0.0)
    return min(h, above) if above >= below else -min(h, below)


cdef inline bint is_clearly_active(Variable *v, double error) noexcept nogil:
    error *= CLEAR_OF_NOISE
    return v.x <= v.lower and v.slope > error or v.x >= v.upper and v.slope < -error


cdef inline double registering(Variable *v, double h) noexcept nogil:
    return max(h, LEAST_STEP * fabs(v.x), DBL_MIN)


cdef double forward_step(Variable *v, double noise) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = 2 * sqrt(noise / v.curvature)
    return registering(v,
                       min(h, v.reach) if 0 < h < INFINITY else sqrt(DBL_EPSILON) * (v.size or 1))


cdef double central_step(Variable *v, double noise, double target, double gtol) noexcept nogil:
    if v.given:
        return v.given
    cdef double h = sqrt(target * noise / v.curvature)
    if not 0 < h < INFINITY:
        return registering(v, FIRST_STEP * (v.size or 1))
    if gtol > 0:
        h = max(h, min(GTOL_MARGIN * noise / gtol, REACHING_STEP * v.size,
                       sqrt(MOST_SECOND / target) * h / 2))
    return registering(v, min(h, max(LONG_STEP * v.size, v.measured_h) or h))


cdef bint is_fresh(Variable *v) noexcept nogil:
    """Return whether the curvature was measured near enough to correct a one-sided difference."""
    return fabs(v.x - v.measured_x) <= min(FRESH_STEPS * v.measured_h,
                                           max(FRESH_SHARE * v.size, v.measured_h))


cdef void place_pair(Variable *v) noexcept nogil:
    """Put one point on each side, or both on one side beside a bound."""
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


cdef bint read_pair(Variable *v, double f, double noise, double target, double most) noexcept nogil:
    """Fit a parabola to the pair. Return whether its step has changed, and is worth trying."""
    cdef double to_a = (v.fa - f) / v.a, to_b = (v.fb - f) / v.b, h = fabs(v.a)
    if not (isfinite(to_a) and isfinite(to_b)) or v.a == v.b:
        if isfinite(to_a) != isfinite(to_b):
            meet_wall(v, to_a if isfinite(to_a) else to_b, v.a if isfinite(to_a) else v.b)
        elif isnan(v.slope):
            v.slope = to_a
        return v.a != v.b and retry(v, INFINITY, 0, INFINITY)

    v.at_wall = False
    cdef double second = 2 * (to_a - to_b) / (v.a - v.b)
    cdef double even = fabs(second) * h * h, odd = max(fabs(v.fa - f), fabs(v.fb - f))
    noise = max(noise, DBL_EPSILON * odd)
    if odd <= ROUNDING_ALONE * DBL_EPSILON * fabs(f):  # A redundant parameter does this.
        odd = even = second = to_a = 0
    # Or else f is quantised, and a longer step saw more.
    if odd > 0 or v.bracket.too_long == INFINITY:
        v.slope, v.second = to_a - second * v.a / 2, second
        v.curvature = max(even, noise) / h / h if odd > 0 else 0
        v.measured_x, v.measured_h = v.x, h
    if even > most * noise:
        return retry(v, even, sqrt(most * target) * noise, INFINITY)
    if even > LEAST_SECOND * noise or odd > LINEAR_FIRST * noise:
        v.bracket.too_short = 0
        return False

    if odd == 0 and v.was_flat:
        return False
    cdef double longest = LONG_STEP * v.size
    if h >= longest / 2:
        if (v.size > 0 and odd > SOME_FIRST * noise) or (odd == 0 and h >= LONG_STEP / 2):
            return False
        longest = v.reach if odd else LONG_STEP
    return h > v.h / 2 and retry(v, even, target * noise, longest)  # The box may have cut h short.


cdef bint retry(Variable *v, double even, double target, double longest) noexcept nogil:
    """Choose another step, if one is worth trying after a pair with that second difference."""
    cdef double h = seek_step(&v.bracket, v.h, even * (v.h / v.a) * (v.h / v.a), target,
                              registering(v, 0), longest)
    if v.given or h == 0:
        return False
    v.h = h
    return True
