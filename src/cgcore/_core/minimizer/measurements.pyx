"""Work that takes calls around the iterate, and leaves the iterate as it is.

The three measurements here find out why a run is stuck: they measure the noise of f, the units of
the variables, and whether the gradient matches f.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, hypot, isnan, sqrt

from cgcore._core.iterate cimport UNIT_FACTORS, Products
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, VALUE, Request
from cgcore._core.minimizer.scale cimport MOST_UNIT, PROBE_SHARE, Scale, StepLimit
from cgcore._core.searches cimport CLEAR_OF_NOISE


cdef class Measurement:
    def __init__(self, Scale scale):
        self.line, self.space, self.scale = scale.line, scale.space, scale

    cdef Request read(self, const double *gradient) noexcept nogil:
        """Take the answer in line.trial. Write the next point and say what is wanted there, or
        return DONE. Each subclass has a `start` that does the same for its first point."""
        return DONE


# Measures the noise of f from a table of differences along a line, after More and Wild.
#
# The differences of a smooth function fall with the spacing, and those of noise do not. So an
# estimate above rounding counts only if they change sign, and a closer table gives about the same.

# Uneven, so that rounding errors cannot fall into a pattern that the differences would cancel.
cdef extern from *:
    """
    static const double POSITIONS[] = {0, 0.83, 2.11, 2.92, 4.23, 4.97, 6.17};
    """
    const double *POSITIONS

cdef const int ORDER = 3  # The noise is read from differences of this order.
# The first spacing is so many times the length over which the curvature changes f by its rounding.
cdef const double FIRST_SPACING = 10
cdef const double RESPACING = 30  # The spacing changes by this factor from one table to the next.
cdef const double CLOSEST = 16  # The points are at least so many epsilons of x apart.
cdef const double WIDEST = 0.03  # They are at most this share of the extent of x apart.
cdef const int MOST_TABLES = 7
cdef const double AMPLITUDE = 2  # The noise level is so many standard deviations.
cdef const double SAME_NOISE = 10  # Two estimates within this factor count as the same.


cdef double deviation(const double *values) noexcept nogil:
    """Return the standard deviation of the noise. Each divided difference of this order is noise
    alone, times a known factor. Return NaN if they all have one sign, as those of noise do not."""
    cdef double weight, difference, squares, norm = 0
    cdef int first, i, j, signs = 0
    for first in range(TABLE_ROWS - ORDER):
        difference = squares = 0
        for i in range(first, first + ORDER + 1):
            weight = 1
            for j in range(first, first + ORDER + 1):
                weight /= POSITIONS[i] - POSITIONS[j] or 1
            difference, squares = difference + weight * values[i], squares + weight * weight
        norm = hypot(norm, difference / sqrt(squares))
        signs += (difference > 0) - (difference < 0)
    return NAN if abs(signs) == TABLE_ROWS - ORDER else norm / sqrt(TABLE_ROWS - ORDER)


@cython.final
cdef class NoiseTable(Measurement):
    def __init__(self, NoiseLevel noise, StepLimit limit):
        Measurement.__init__(self, limit.scale)
        self.noise, self.limit = noise, limit

    cdef Request start(self, const double *curvature) noexcept nogil:
        """`curvature` is each variable's, in the user's units, or NULL."""
        cdef double rounding = self.noise.rounding(self.line.f), epsilon = self.line.epsilon
        cdef double length, extent, move, room, finest = 0
        cdef Py_ssize_t i
        self.line.stay()
        for i in range(self.space.n):
            extent = self.limit.scaled_extent(i)
            length = self.scale.scaled_size(i) or extent
            # A size that dates from a vastly higher f says nothing of the scale here.
            if self.scale.peaks != NULL and (
                    epsilon * length * self.scale.peak(i) > fabs(self.line.f)):
                length = fabs(self.line.v.x[i]) or length
            length *= sqrt(epsilon)
            if curvature != NULL and curvature[i] > 0:
                length = FIRST_SPACING * sqrt(rounding / curvature[i]) / self.scale.unit(i)
            length = clamp(length, CLOSEST * epsilon * fabs(self.line.v.x[i]), WIDEST * extent)
            move = length * irregular(self.space.first + i, 0)
            if self.line.box is not None:
                room = POSITIONS[TABLE_ROWS - 1]
                move = self.line.box.feasible_move(i, self.line.v.x[i], room * move) / room
            self.line.aim(i, 0 if self.line.is_active(i) else move)
            if self.line.v.d[i] != 0:
                finest = max(finest, CLOSEST * epsilon * fabs(self.line.v.x[i] / move))
        self.closest = self.space.reduction.largest(finest)
        self.widest = WIDEST / self.space.reduction.largest(self.limit.local_rate())
        self.tables, self.estimate, self.has_widened, self.has_narrowed = 0, 0, False, False
        return self.begin_table(1) if self.widest < INFINITY else self.end(False)

    cdef Request begin_table(self, double spacing) noexcept nogil:
        self.spacing, self.row, self.rises[0] = spacing, 1, 0
        self.tables += 1
        self.line.place(spacing * POSITIONS[1])
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        self.noise.best.note_probe(gradient)
        if self.row == 0:
            return self.end(self.estimate / SAME_NOISE / SAME_NOISE < fabs(rise))
        if rise == INFINITY:
            return self.come_closer()
        self.rises[self.row] = rise
        self.row += 1
        if self.row == TABLE_ROWS or self.row == 3 and self.rises[1] == rise == 0:
            return self.end_table()
        self.line.place(self.spacing * POSITIONS[self.row])
        return VALUE

    cdef Request end_table(self) noexcept nogil:
        cdef double spacing = self.spacing, wider = self.estimate
        cdef double estimate = AMPLITUDE * deviation(self.rises) if self.row == TABLE_ROWS else 0
        cdef bint may_go_on = self.tables < MOST_TABLES
        if isnan(estimate):
            self.estimate = 0
            return self.come_closer()
        if estimate == 0:  # The values repeat, so f is rounded or level.
            if not self.has_narrowed and spacing < self.widest and may_go_on:
                self.has_widened = True
                return self.begin_table(min(RESPACING * spacing, self.widest))
            return self.confirm()
        self.estimate = estimate
        if (estimate <= SAME_NOISE * self.noise.rounding(self.line.f) or self.has_widened
                or 0 < wider < SAME_NOISE * estimate):
            return self.confirm()
        return self.come_closer()

    cdef Request come_closer(self) noexcept nogil:
        if self.spacing <= self.closest or self.tables == MOST_TABLES or self.has_widened:
            return self.confirm()
        self.has_narrowed = True
        return self.begin_table(max(self.spacing / RESPACING, self.closest))

    cdef Request confirm(self) noexcept nogil:
        """A second call at the iterate shows whether the noise is drawn afresh."""
        if self.estimate <= SAME_NOISE * self.noise.rounding(self.line.f):
            return self.end(False)
        self.row = 0
        self.line.place(0)
        return VALUE

    cdef Request end(self, bint is_sampled) noexcept nogil:
        self.noise.set_measured(self.estimate, is_sampled)
        return DONE


# Finds the scale of every variable from a few gradients, at any n.
#
# A probe moves each variable by its own step p_i, with an irregular sign, and the gradient
# changes by y. The step of a variable whose |p_i y_i| is far below the largest is lengthened by
# the square root of the ratio, and the round is repeated. That is Ruiz's iteration on the rows of
# the Hessian, with their norms sampled as Bradley and Murray do. The final steps are the units.
#
# Among many variables, some y_i cancel by chance in every round. So a variable that has once come
# near enough is corrected a last time, either way, and is not judged again.
#
# The gradient of a redundant parameter is rounding error, which looks like that of a variable in
# tiny units. But it does not change in proportion to the step. So once a step has grown far, each
# round makes its first probe twice, at two lengths, and such a variable keeps its unit.

cdef const int PROBES_A_ROUND = 2  # In one probe alone, some y_i would cancel by chance.
cdef const int MOST_PROBES = 30
# The first probe moves a variable by at most this share of its size.
cdef const double MOST_SHARE = 1e-2
# A variable that has no size yet takes this share of the others' step.
cdef const double UNSIZED_SHARE = 1e-6
cdef const double SAME_UNIT = 16  # A unit that is right within this factor is left as it is.
cdef const double BALANCED = 1e-2  # A step is long enough at this share of the largest |p_i y_i|.
cdef const double MOST_LENGTHENING = 1e6  # A step grows by at most this factor in one round.
cdef const double FAR_LENGTHENING = 1e3  # Probes are repeated once a step has grown so far.
# A repeated probe has this length, so near the first that the bend of a smooth f does not show.
cdef const double REPEAT = 0.999
cdef const double DISPROPORTION = 0.05  # If they disagree by this share of y_i or g_i, it is noise.
# All steps shrink so after a probe leaves the quadratic region.
cdef const double SHORTENING = 1e-3


@cython.final
cdef class Equilibration(Measurement):
    def __init__(self, Scale scale, NoiseLevel noise):
        Measurement.__init__(self, scale)
        self.noise = noise

    cdef Request start(self, bint moves_unreached) noexcept nogil:
        """Write the first probe. Unreached variables would need many rounds to outgrow their sizes,
        so they get the common step at once, unless that has proved too long."""
        cdef Py_ssize_t i
        cdef double most, unreached = 0
        self.line.stay()
        self.factors = self.line.lend(UNIT_FACTORS)
        self.survey = self.scale.survey()
        cdef double typical = clamp(self.survey.size, 0, MOST_UNIT)
        self.step, self.sized = PROBE_SHARE * (typical or 1), typical > 0
        self.probes = self.in_round = 0
        self.target, self.repeats = 0, False
        for i in range(self.space.n):
            most = MOST_SHARE * self.scale.scaled_size(i)
            most = most or (UNSIZED_SHARE * self.step if self.sized else INFINITY)
            if moves_unreached and most < self.step and self.scale.is_unreached(i, self.survey):
                most, unreached = self.step, unreached + 1
            self.factors[i] = 0
            self.line.aim_inside(i, min(self.step, most) * irregular(self.space.first + i, 0))
        self.moves_unreached = self.space.reduction.total(unreached) > 0
        self.line.place(1)
        return PROBE_VALUE_AND_GRADIENT

    cdef bint unreached_dominates(self, const double *gradient) noexcept nogil:
        """A variable that does is in tiny units after all, and happens to lie at its minimum."""
        cdef double change, unreached = 0, others = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            change = fabs(self.line.v.d[i] and self.line.v.d[i] * (gradient[i] - self.line.v.g[i]))
            if self.scale.is_unreached(i, self.survey):
                unreached = max(unreached, change)
            else:
                others = max(others, change)
        unreached = self.space.reduction.largest(unreached)
        return not BALANCED * unreached <= self.space.reduction.largest(others)

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double factor = 1, noise = self.noise.allowance()
        cdef bint going = True
        self.noise.best.note_probe(gradient)
        if self.moves_unreached and self.probes == 0 and (
                not self.is_local(noise) or self.unreached_dominates(gradient)):
            return self.start(False)
        if self.line.trial.f == INFINITY and self.sized and self.scale.in_doubt:
            # The run is slow for being at the edge of the domain, and its curvature will pass.
            self.scale.set_curvature(0)
            self.changes = False
            return DONE
        if self.is_local(noise):
            if self.line.step == REPEAT:
                self.leave_out_noise(gradient)
            elif self.repeats and self.in_round == 0:
                self.repeat(gradient)
                return PROBE_VALUE_AND_GRADIENT
            self.gather(gradient, noise)
            self.in_round += 1
            if self.in_round == PROBES_A_ROUND or self.probes == 0 and self.is_balanced():
                going = self.lengthen()
        else:
            factor, self.in_round, self.target = SHORTENING, 0, 0
            self.step *= factor
            self.space.fill(0, self.factors)

        cdef Py_ssize_t i
        cdef double length, changed = 0
        self.probes += 1
        going &= self.probes < MOST_PROBES
        for i in range(self.space.n):
            length = (
                factor * fabs(self.line.v.d[i] / irregular(self.space.first + i, self.probes - 1)))
            if going:
                self.line.aim_inside(i, length * irregular(self.space.first + i, self.probes))
            else:
                length /= self.step
                self.factors[i] = 1 if 1 / SAME_UNIT < length < SAME_UNIT else length or 1
                changed += self.factors[i] != 1
        if going:
            self.line.place(1)
        else:
            self.scale.set_curvature(self.target / self.step / self.step)
            self.changes = self.space.reduction.total(changed) > 0
        return PROBE_VALUE_AND_GRADIENT if going else DONE

    cdef bint is_local(self, double noise) noexcept nogil:
        """Return whether the slopes at both ends give the change of f. On a plateau they don't."""
        cdef Products p = self.line.products
        cdef double rise = self.line.trial.f - self.line.f
        return rise < INFINITY and fabs(rise - self.line.step * (p.gd - p.dy / 2)) <= (
            fabs(p.gd) + fabs(p.dy) + CLEAR_OF_NOISE * noise)

    cdef void repeat(self, const double *gradient) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if self.factors[i] < INFINITY:
                self.factors[i] = gradient[i] - self.line.v.g[i]
        self.line.place(REPEAT)

    cdef void leave_out_noise(self, const double *gradient) noexcept nogil:
        """A variable with no step is not probed again."""
        cdef double y, g
        cdef Py_ssize_t i
        for i in range(self.space.n):
            y, g = self.factors[i], self.line.v.g[i]
            if y == INFINITY:
                continue
            if fabs((gradient[i] - g) / REPEAT - y) > DISPROPORTION * max(fabs(y), fabs(g)):
                self.line.aim(i, 0)
            self.factors[i] = 0

    cdef void gather(self, const double *gradient, double noise) noexcept nogil:
        """The first round also shows how large g gets close to x. At x = 0, close can only mean
        within the noise of f."""
        cdef double y, g, curvature = fabs(self.line.products.dy)
        cdef double close = 1 if self.sized or curvature < noise else sqrt(noise / curvature)
        cdef Py_ssize_t i
        for i in range(self.space.n):
            if self.line.v.d[i] == 0:
                continue
            g = self.line.v.g[i]
            y = fabs(gradient[i] - g) / self.line.step
            y = max(y, PROBE_SHARE * fabs(g))  # f may be linear in this variable.
            self.factors[i] = max(self.factors[i], y * fabs(self.line.v.d[i]))
            if self.target == 0:
                self.scale.note_gradient(i, close * y)

    cdef bint lags(self, Py_ssize_t i, double target) noexcept nogil:
        """Return whether a variable's step is far too short, and has room to grow."""
        cdef double width = upper_bound(self.space.box, i) - lower_bound(self.space.box, i)
        return 0 < self.factors[i] < BALANCED * target and fabs(self.line.v.d[i]) < width / 8

    cdef bint is_balanced(self) noexcept nogil:
        cdef double target = self.space.norm(self.factors, INFINITY), count = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            count += self.lags(i, target)
        return self.space.reduction.total(count) == 0

    cdef bint lengthen(self) noexcept nogil:
        """End a round. Return whether any variable lagged."""
        cdef double change, factor, most = 0
        cdef Py_ssize_t i
        self.target = self.target or self.space.norm(self.factors, INFINITY)
        for i in range(self.space.n):
            change = self.factors[i]
            if not 0 < change < INFINITY:
                continue
            factor = min(sqrt(self.target / change), MOST_LENGTHENING)
            if self.lags(i, self.target):
                most, self.factors[i] = max(most, factor), 0
            else:
                self.factors[i] = INFINITY
            self.line.aim_inside(i, self.line.v.d[i] * factor)
        most = self.space.reduction.largest(most)
        self.in_round = 0
        # Without repeats, redundant parameters with a noisy gradient fail their test.
        self.repeats |= most >= FAR_LENGTHENING
        return most > 0


# The gradient check asks why f does not fall along the steepest descent. It takes central
# differences at steps that grow tenfold. One of them counts against the gradient only if the
# disagreement stands clear of the noise and the curvature of f. It takes two in a row that agree
# with each other, which noise does not do.

cdef const double FIRST_STEP = 1e-10  # The differences begin at this share of the size of x.
cdef const int MOST_DIFFERENCES = 9
cdef const double LEAST_MISMATCH = 0.3  # A smaller relative error of the slope obstructs no search.
cdef const double CURVATURE_MARGIN = 4  # A mismatch has to exceed so many second differences.
cdef const double AGREEMENT = 0.2  # Two differences agree within this share of their mismatch.
cdef const double LARGE_CURVATURE = 1e-4  # A second difference past this share of f ends the check.
cdef const double LEAST_FALL = 1e-10  # A smaller share of f does not count as a fall.


@cython.final
cdef class GradientCheck(Measurement):
    def __init__(self, Scale scale, NoiseLevel noise):
        Measurement.__init__(self, scale)
        self.noise = noise

    cdef void forget(self) noexcept nogil:
        self.finding = NO_FAULT

    cdef Request start(self, double longest) noexcept nogil:
        """The line is that of steepest descent, and allows that step."""
        cdef double size = self.space.norm(self.line.v.x, INFINITY) or 1
        cdef double step = FIRST_STEP * size / self.space.norm(self.line.v.d, INFINITY)
        self.finding, self.calls, self.was_suspect = NO_FAULT, 0, False
        self.longest, self.claimed = longest, self.line.origin.slope
        self.observed = self.ahead = NAN
        if not (self.claimed < 0 and 0 < step < INFINITY):
            return DONE
        self.length = self.scale.length(2)
        return self.try_step(min(step, longest))

    cdef Request try_step(self, double step) noexcept nogil:
        if step > self.longest:
            return DONE
        self.line.place(step)
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f
        self.noise.best.note_trial(gradient)
        self.calls += 1
        return self.read_ahead(rise) if self.calls % 2 else self.read_other(rise)

    cdef Request read_ahead(self, double rise) noexcept nogil:
        """Within a box the other point of the pair lies at 2 h, since -h may be outside."""
        if rise == INFINITY:
            if self.calls == 1:
                self.finding = BLOCKED
            return DONE
        if -rise > LEAST_FALL * fabs(self.line.f) and 12 * self.ahead < rise < 6 * self.ahead:
            self.finding = KEEPS_FALLING
        self.ahead = rise
        return self.try_step((-1 if self.line.box is None else 2) * self.line.step)

    cdef Request read_other(self, double rise) noexcept nogil:
        cdef double h = -self.line.step, odd = self.ahead - rise, even = self.ahead + rise
        if self.line.box is not None:
            h, even = self.line.step / 2, rise - 2 * self.ahead
            odd = 2 * self.ahead - even
        cdef double gap = fabs(odd - 2 * h * self.claimed)
        cdef bint is_last = self.calls == 2 * MOST_DIFFERENCES
        cdef bint is_suspect = gap > max(
            LEAST_MISMATCH * fabs(2 * h * self.claimed), CURVATURE_MARGIN * fabs(even),
            CLEAR_OF_NOISE * self.noise.level(self.line.f))
        # A value that has not moved at all may only be coarsely rounded, so look further first.
        if (is_suspect and self.was_suspect and (odd != 0 or even != 0 or is_last)
                and fabs(odd - 2 * h * self.observed) < AGREEMENT * gap):
            self.finding = MISMATCH
        self.was_suspect, self.observed = is_suspect, odd / (2 * h)
        # Once curvature rules the differences, longer steps say nothing more about the slope.
        if (self.finding == MISMATCH or is_last
                or fabs(even) > max(gap, LARGE_CURVATURE * fabs(self.line.f))):
            return DONE
        return self.try_step(10 * h)
