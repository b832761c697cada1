"""Finds the scale of every variable from a few gradients, at any n.

A probe moves each variable by its own step p_i, with an irregular sign, and the gradient
changes by y. The step of a variable whose |p_i y_i| is far below the largest is lengthened by
the square root of the ratio, and the round is repeated. That is Ruiz's iteration on the rows of
the Hessian, with their norms sampled as Bradley and Murray do. The final steps are the units.

Among many variables, some y_i cancel by chance in every round. So a variable that has once come
near enough is corrected a last time, either way, and is not judged again.

The gradient of a redundant parameter is rounding error, which looks like that of a variable in
tiny units. But it does not change in proportion to the step. So once a step has grown far, each
round makes its first probe twice, at two lengths, and such a variable keeps its unit.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from cgcore._core.iterate.line cimport UNIT_FACTORS, Products
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.minimizer.measurement cimport Measurement, irregular
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, PROBE_VALUE_AND_GRADIENT, Request
from cgcore._core.minimizer.scale cimport MOST_UNIT, PROBE_SHARE, Scale
from cgcore._core.searches.search cimport CLEAR_OF_NOISE

cdef const int PROBES_A_ROUND = 2  # in one alone, some y_i would cancel by chance
cdef const int MOST_PROBES = 30
cdef const double MOST_SHARE = 1e-2  # of its own size, that the first probe moves a variable
cdef const double UNSIZED_SHARE = 1e-6  # of the others' step, for a variable that has no size yet
cdef const double SAME_UNIT = 16  # the factor within which a unit is left as it is
cdef const double BALANCED = 1e-2  # the share of the largest |p_i y_i| that is near enough
cdef const double MOST_LENGTHENING = 1e6  # of a step, in one round
cdef const double FAR_LENGTHENING = 1e3  # from which probes are repeated
cdef const double REPEAT = 0.999  # of the probe: so near that the bend of a smooth f does not show
cdef const double DISPROPORTION = 0.05  # of y_i or g_i: more than this is noise
cdef const double SHORTENING = 1e-3  # of all steps, after a probe that left the quadratic region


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
        self.survey = self.scale.survey(0)
        cdef double typical = clamp(self.survey.size, 0, MOST_UNIT)
        self.step, self.sized = PROBE_SHARE * (typical or 1), typical > 0
        self.probes = self.in_round = 0
        self.target, self.repeats = 0, False
        for i in range(self.space.n):
            most = MOST_SHARE * self.scale.size(i) / self.scale.unit(i)
            most = most or (UNSIZED_SHARE * self.step if self.sized else INFINITY)
            if moves_unreached and most < self.step and self.scale.is_unreached(i, self.survey):
                most, unreached = self.step, unreached + 1
            self.factors[i] = 0
            self.line.aim_inside(i, min(self.step, most) * irregular(self.space.first + i, 0))
        self.moves_unreached = self.space.reduction.total(unreached) > 0
        self.line.place(1)
        return PROBE_VALUE_AND_GRADIENT

    cdef bint unreached_dominates(self, const double *gradient) noexcept nogil:
        """Then it is in tiny units after all, and has only happened to lie at its minimum."""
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
        """Whether the slopes at both ends give the change of f, as on a plateau they do not."""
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
            y = max(y, PROBE_SHARE * fabs(g))  # f may be linear in it
            self.factors[i] = max(self.factors[i], y * fabs(self.line.v.d[i]))
            if self.target == 0:
                self.scale.note_gradient(i, close * y)

    cdef bint lags(self, Py_ssize_t i, double target) noexcept nogil:
        """And has room for a longer step."""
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
        self.repeats |= most >= FAR_LENGTHENING
        return most > 0
