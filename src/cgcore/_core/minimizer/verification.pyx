"""Gathers the evidence on a proposed minimum. stopping.pyx draws the conclusion.

It measures a model of f, and tries every direction in which the model is flat or not convex, the
variables that bounds have kept out of it, and its Newton step. It ends early at a lower point
that matters, which is then the lowest trial of the line.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from cgcore._core.directions.direction cimport Direction
from cgcore._core.iterate cimport Best
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room, has_flag, set_flag
from cgcore._core.minimizer.measurements cimport Measurement, irregular
from cgcore._core.minimizer.model cimport MOST_KEPT, Axis, Extent, Model, Probe
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.scale cimport NEAR, Scale, StepLimit
from cgcore._core.minimizer.stopping cimport (
    CONTINUE, Evidence, amount_that_matters, convergence_test
)

cdef const Py_ssize_t FEW_DIRECTIONS = 10, WARM_DIRECTIONS = 2
cdef const long long RUN_SHARE = 24  # A run affords one direction for so many of its gradients.
# Each direction costs a whole gradient by differences, so the budget is then a number of calls, but
# at least a few directions. With ten directions, a run on 40 to 200 variables takes twice the calls
# that first reach its answer. With four, a tenth of the runs on Wood's function end on its saddle.
cdef const Py_ssize_t DIFFERENCED_CALLS = 400, DIFFERENCED_DIRECTIONS = 4
cdef const Py_ssize_t WHOLE_BUDGETS = 3  # Within so many budgets, all n directions are taken.
cdef const int MOST_DOUBLINGS = 3  # Each veto doubles the budget, up to so many times.
# The residual is counted in directions. A hidden one leaves less than this once in 10,000 draws.
cdef const double NONE_LEFT = 1e-8
# A variable may be undetermined if it changes f by under so many times the amount that matters.
cdef const double SOFT_CHANGE = 1e3
# The first trial of a ray goes this share of the way to the step limit.
cdef const double SOFT_RAY_SHARE = 1.0 / 16, BOUND_RAY_SHARE = 1e-3
# If f is flat only up to this share of the step limit, no length has measured its curvature.
cdef const double SHORT_FLAT = 1e-2
cdef const int BOUND_GROUPS = 8
# A curvature grows ninefold at thrice the step, a kink threefold.
cdef const double FAR = 3, KINKED = 4.5
# A change of f shows from the first number of noise levels on, and noise explains a promise up to
# the second.
cdef const double VISIBLE = 4, EXPLAINED = 20
# Differences err by more along a valley that curves: up to these noise levels, and this share of
# the amount that matters.
cdef const double MOST_EXPLAINED = 1e5, EXPLAINED_SHARE = 1e-2
# A Newton step is not worth a call if it is this short, and promises this share of what matters.
cdef const double SETTLED_STEP = 1e-4, SETTLED_SHARE = 1e-2
cdef const double QUARTIC = 10  # A rise of so many times the curvature does not come from that.
# A gradient that shows this share of the stiffest curvature downward rules out a minimum, even
# where f is too coarse to show the fall.
cdef const double CONCAVE = 0.01
# The message names a variable as undetermined if a level ray has moved it by this share of its
# extent.
cdef const double NAMED_MOVE = 0.05


@cython.final
cdef class Verification(Measurement):
    def __init__(self, StepLimit limit, Direction direction, NoiseLevel noise, double max_step,
                 bint is_certain):
        """`is_certain` says that a success will need it."""
        Measurement.__init__(self, limit.scale)
        self.model, self.noise, self.max_step = Model(limit, direction), noise, max_step
        self.probe, self.ray = Probe(self.model, noise), Ray(limit.scale, noise.best)
        self.undetermined = <Flags>self.space.reserve(flag_room(self.space.n))
        if is_certain and not self.model.make_room():
            raise self.space.reduction.take_error()

    cdef void reset(self, bint is_warm) noexcept nogil:
        self.vetoes = self.drift = 0
        self.is_warm, self.has_run = is_warm, False

    cdef void note_veto(self) noexcept nogil:
        self.vetoes, self.is_warm = self.vetoes + 1, False

    cdef void foresee(self, Evidence *proposal, long long gradients) noexcept nogil:
        """Give a proposal the figures that its verdict will go by. Until a veto has measured them,
        f is taken to vary by no less than its size, and every direction to matter."""
        proposal.stiffest, proposal.unseen = INFINITY, 0
        if self.vetoes:
            proposal.stiffest, proposal.unseen = self.evidence.stiffest, self.evidence.unseen
        elif self.space.total > WHOLE_BUDGETS * FEW_DIRECTIONS:
            # Without this, fatol makes the fit of a large likelihood 45% longer, by its vetoes.
            proposal.unseen = <double>self.space.total / (FEW_DIRECTIONS + gradients)

    cdef Request start(self, Evidence evidence, bint gradient_is_small, const double *diagonal,
                       long long gradients, double least_noise) noexcept nogil:
        """`evidence` has what the run knows. A `least_noise` asks for a model by values."""
        self.evidence, self.roughness, self.group, self.has_ended = evidence, 0, 0, False
        self.has_run, self.evidence.step, self.gradients = True, INFINITY, gradients
        self.task, self.gradient_is_small = CURVATURE, gradient_is_small
        self.is_concave = self.was_concave = False
        clear_flags(self.undetermined, self.space.n)
        cdef Py_ssize_t affordable
        cdef int doublings = min(self.vetoes, MOST_DOUBLINGS)
        self.budget = max(FEW_DIRECTIONS << doublings, gradients // RUN_SHARE)
        cdef bint is_whole = self.space.total <= WHOLE_BUDGETS * self.budget
        if is_whole:
            self.budget = self.space.total
        elif self.line.differenced:
            affordable = max(DIFFERENCED_CALLS // self.space.total, DIFFERENCED_DIRECTIONS)
            self.budget = max(affordable << doublings, gradients // RUN_SHARE)
        if self.is_warm:
            self.budget = WARM_DIRECTIONS
        self.budget = min(self.budget, self.model.room or self.budget)
        cdef bint by_values = self.space.total <= self.model.room and (
            least_noise > 0 or self.line.differenced and not self.is_warm and is_whole)
        if by_values:
            self.budget = self.space.total
        if not self.line.differenced:
            self.noise.set_terms(0)
        self.probe.prepare(max(evidence.fall, 0.0), least_noise, self.amount(0))
        self.model.choose(by_values, self.vetoes)
        if self.model.own_vectors == NULL and not self.model.make_room():
            return DONE
        self.model.start(diagonal, self.probe.target() if by_values else 0)
        if by_values:
            self.roughness = self.gain_of_last_digit()
        return self.next_direction()

    cdef double gain_of_last_digit(self) noexcept nogil:
        """What the gradient promises for the least move of x. Beside a pole that is large, and no
        probe is short enough to see it."""
        cdef double gain = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            gain += fabs(self.line.masked_entry(i) * self.line.v.x[i])
        # Without this, a run without a gradient succeeds one rounding step from a pole.
        return DBL_EPSILON * gain

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef Request request
        if self.task == CURVATURE:
            return self.probe.read(gradient) or self.judge_direction()
        if self.task == NEAR_PAIR or self.task == FAR_PAIR:
            return self.probe.read(gradient) or self.check_smoothness()
        request = self.ray.read(gradient)
        if request != DONE:
            return request
        if self.ray.is_level and self.ray.least < INFINITY or (
                self.task == SOFT_RAY and self.is_quartic()):
            self.note_undetermined()
        if self.task == NEWTON_RAY:
            if self.ray.is_level and self.ray.lowest < min(
                    self.ray.slope * self.ray.longest, -self.ray.least):
                # f falls ever faster, as far as the ray may go. Without this, one in eight of the
                # functions that are only faintly unbounded is a false success.
                self.roughness = INFINITY
            self.gather(self.model.promise + self.probe.doubt + self.roughness)
            return DONE
        if self.vetoes_now():
            return DONE
        self.noise.best.keep_trial()
        return self.next_bound_ray() if self.task == BOUND_RAY else self.next_direction()

    # The model

    cdef Request next_direction(self) noexcept nogil:
        cdef Py_ssize_t budget = self.budget, count = self.model.count
        cdef bint by_values = self.model.by_values
        if self.is_concave:
            return self.concave_ray()
        cdef bint is_resolved = self.model.unresolved <= NONE_LEFT
        if self.has_ended or count >= min(budget, self.model.free) or is_resolved and (
                self.vetoes or self.model.free > WHOLE_BUDGETS * FEW_DIRECTIONS):
            return self.check_smoothness()
        if not by_values and count and self.model.room and (
                is_resolved or self.model.learnt[count - 1] == 0):
            self.model.draw_residual()
        self.task = CURVATURE
        if by_values:
            self.model.aim_by_values()
        else:
            self.model.aim_by_gradients()
        return self.probe.start() or self.judge_direction()

    cdef Request judge_direction(self) noexcept nogil:
        cdef Axis axis = self.probe.axis
        cdef Extent extent = self.probe.extent
        if not isfinite(axis.curvature):
            self.roughness, self.has_ended = INFINITY, True
            return self.next_direction()
        # Without this, the families have three more false successes, beside barriers.
        if self.probe.is_flat and self.model.by_values and extent.of_limit < SHORT_FLAT and (
                fabs(axis.slope) > EXPLAINED * self.probe.level()
                or self.probe.longest < self.probe.box_room):
            self.roughness = INFINITY
        self.model.add(axis, self.probe.is_flat, extent.of_size)
        self.probe.set_amount(self.amount(self.model.stiffest))
        cdef double longest = NEAR / extent.of_limit, amount = self.probe.amount
        cdef bint is_convex = axis.curvature > 0 and not self.probe.is_flat
        cdef bint is_soft = (
            self.probe.is_flat or fabs(axis.curvature) * longest * longest <= SOFT_CHANGE * amount)
        # Without that direction, the families have 18 more false successes, at saddles.
        self.is_concave = (
            self.model.room > 0 and (self.was_concave or axis.curvature < 0 and not is_soft))
        self.was_concave = axis.curvature < 0 and not is_soft
        # An inflection looks convex on one side. Where no direction is kept, none can wait.
        cdef bint is_suspect = not is_convex
        if self.model.room:
            is_suspect = is_convex and not self.probe.is_quadratic
        if not (is_soft or is_suspect):
            return self.next_direction()
        self.has_ended = not self.model.room  # The ray may overwrite the residual.
        if axis.slope > 0 and not self.probe.ahead < -amount:
            self.line.aim_along(self.line.v.d, -1)
        cdef double step = longest if self.probe.is_quadratic else SOFT_RAY_SHARE * longest
        if 0.5 < step < 2:  # The probe has just been to the step 1.
            step = 0.5
        if not is_convex and not is_soft:
            step = self.telling_step(axis)
        return self.cast(SOFT_RAY, 0, step, amount)

    cdef double telling_step(self, Axis axis) noexcept nogil:
        """At which a negative curvature gives a decrease that matters, and that f shows."""
        cdef double decrease = VISIBLE * max(self.probe.amount, VISIBLE * self.probe.level())
        return sqrt(decrease / -axis.curvature)

    cdef Request concave_ray(self) noexcept nogil:
        cdef Axis axis = self.model.aim_most_concave()
        self.is_concave = False
        if not axis.curvature < 0:
            return self.next_direction()
        self.line.aim_along(self.line.v.d, copysign(1, -axis.slope))
        return self.cast(CONCAVE_RAY, 0, self.telling_step(axis), self.probe.amount)

    cdef Request check_smoothness(self) noexcept nogil:
        """Values on both sides of a kink look like a large curvature, until the step changes."""
        cdef Py_ssize_t j
        if not self.model.by_values:
            return self.next_bound_ray()
        if self.task == FAR_PAIR:
            # Without this, a run without a gradient succeeds on a kink, away from the minimum.
            if (self.near_curvature > self.model.target / 10 and self.probe.length == FAR
                    and self.probe.axis.curvature < KINKED * self.near_curvature):
                self.roughness = INFINITY
            return self.next_bound_ray()
        if self.task == NEAR_PAIR:
            self.task, self.near_curvature = FAR_PAIR, self.probe.axis.curvature
            return self.probe.repeat(FAR) or self.check_smoothness()
        self.line.stay()
        for j in range(self.model.count):
            if self.model.learnt[j] > 0:
                self.line.add(1.0 / self.model.count, self.model.step(j))
        self.task = NEAR_PAIR
        return self.probe.repeat(sqrt(self.model.count)) or self.next_bound_ray()

    # The rays

    cdef Request next_bound_ray(self) noexcept nogil:
        """A variable with a clear slope goes downhill. One without may lie on a maximum, as a
        deviation does at 0, and goes inward."""
        cdef const Bounds *box = self.space.box
        cdef int groups = BOUND_GROUPS if self.space.total <= MOST_KEPT else 1
        cdef double move, x, g, error, slope, moved
        cdef Py_ssize_t i
        while box != NULL and self.group < groups:
            self.group, slope, moved = self.group + 1, 0, 0
            for i in range(self.space.n):
                x, g, move = self.line.v.x[i], self.line.v.g[i], 0
                if (self.space.first + i + self.group) % groups == 0 and not self.model.is_free(i):
                    move = fabs(irregular(self.space.first + i, 0))
                    move *= self.model.limit.scaled_extent(i)
                    error = SOFT_CHANGE * self.probe.level() * self.line.is_active(i)
                    if fabs(g) * move > SOFT_CHANGE * max(self.probe.amount, error):
                        move = copysign(move, -g)
                    elif upper_bound(box, i) - x < x - lower_bound(box, i):
                        move = -move
                    if clamp(x + move, lower_bound(box, i), upper_bound(box, i)) == x:
                        move = 0
                self.line.aim(i, move)
                slope, moved = slope + (move and move * g), moved + (move != 0)
            if self.space.reduction.total(moved) > 0:
                slope = min(0.0, self.space.reduction.total(slope))
                return self.cast(BOUND_RAY, slope, BOUND_RAY_SHARE, self.probe.amount)
        return self.newton_ray()

    cdef Request newton_ray(self) noexcept nogil:
        cdef double promise = self.model.promise
        cdef double unresolved = min(self.model.unresolved, self.model.free - self.model.count)
        # Each gradient of the run has explored a direction too.
        self.evidence.unseen = unresolved / max(self.model.count + self.gradients, 1)
        self.line.aim_along(self.model.newton)
        self.gather(promise + self.probe.doubt + self.roughness)
        cdef double step = self.model.extent().of_size
        cdef bint is_settled = (step <= SETTLED_STEP
                                and promise <= SETTLED_SHARE * self.amount(self.model.stiffest))
        if not 0 < step < INFINITY or self.gradient_is_small and is_settled:
            return DONE
        if promise > VISIBLE * self.evidence.noise:
            return self.cast(NEWTON_RAY, -2 * promise, 1, 0)
        if self.gradient_is_small or self.longest() < 1:
            return DONE
        # f cannot show the gain, but the model still knows x better than f does.
        self.task = NEWTON_RAY
        return self.ray.start(-2 * promise, 1, 1, 0, INFINITY)

    cdef double longest(self) noexcept nogil:
        """The step along d that may become the run's next."""
        cdef double step = NEAR / self.model.extent().of_limit
        if self.max_step < INFINITY:
            step = min(step, self.max_step / self.scale.length(INFINITY))
        return step

    cdef Request cast(self, Task task, double slope, double step, double least) noexcept nogil:
        cdef double noise = VISIBLE * self.noise_level()
        self.task = task
        return self.ray.start(slope, step, self.longest(),
                              max(noise, 0 if task == BOUND_RAY else self.probe.amount),
                              max(noise, least))

    # The evidence

    cdef double amount(self, double stiffest) noexcept nogil:
        """The decrease that matters, whatever the step to it."""
        cdef Evidence e = self.evidence
        e.step, e.is_proposed, e.stiffest = INFINITY, True, stiffest
        return amount_that_matters(&e)

    cdef double noise_level(self) noexcept nogil:
        return max(self.noise.here(self.line.f), self.probe.least_noise)

    cdef bint vetoes_now(self) noexcept nogil:
        """The Newton step is yet to come, so a decrease too small to matter can wait for it."""
        self.gather(0)
        return (self.evidence.found > self.probe.amount
                and convergence_test(&self.evidence) == CONTINUE)

    cdef void gather(self, double promise) noexcept nogil:
        """With d as the step that the model or the ray proposes."""
        cdef Evidence *e = &self.evidence
        cdef bint has_found = self.noise.best.f < INFINITY
        # A point without a gradient cannot be returned, but a lower one rules out a success.
        # Without this, twice as many noisy runs beside a barrier succeed falsely.
        if self.line.differenced and promise < self.line.f - self.noise.lowest:
            promise = self.line.f - self.noise.lowest
        e.promise, e.found = promise, self.line.f - self.noise.best.f if has_found else 0
        e.step = self.model.extent().of_size * (max(1.0, self.noise.best.step) if has_found else 1)
        if not promise <= 2 * self.model.promise:
            e.step = INFINITY
        e.noise, e.stiffest, e.softest = self.noise_level(), self.model.stiffest, self.model.softest
        if self.probe.most_concave < -CONCAVE * e.stiffest and not self.line.differenced:
            e.promise = e.step = INFINITY
        e.is_whole = self.model.count == self.model.free
        e.error, e.drift = EXPLAINED * e.noise, self.drift
        e.soft_step = self.model.soft_step if self.line.differenced else 0
        if self.line.differenced:
            e.error = clamp(EXPLAINED_SHARE * self.probe.amount, e.error,
                            MOST_EXPLAINED * self.probe.level())

    cdef bint is_quartic(self) noexcept nogil:
        """Whether f has risen along the ray by far more than its curvature explains, as it does
        along the tangent of a level valley that curves."""
        cdef double t = self.line.step, curvature = fabs(self.probe.axis.curvature)
        return curvature * t * t <= SOFT_CHANGE * self.probe.amount and (
            QUARTIC * curvature * t * t < self.line.trial.f - self.line.f < INFINITY)

    cdef void note_undetermined(self) noexcept nogil:
        """The ray has stayed level to its end. If f still fell along it, x may be running away."""
        cdef double share = NAMED_MOVE * min(1.0, self.line.step * self.model.extent().of_limit)
        cdef double x, move, farthest = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            x = self.line.v.x[i]
            move = clamp(x + self.line.step * self.line.v.d[i], lower_bound(self.space.box, i),
                         upper_bound(self.space.box, i)) - x
            if fabs(move) > share * min(self.model.limit.scaled_extent(i),
                                        self.scale.width(i) / self.scale.unit(i)):
                set_flag(self.undetermined, i)
                farthest = max(farthest, fabs(x) * self.scale.unit(i) * (move * x > 0))
        if -self.probe.amount <= self.ray.lowest < -VISIBLE * self.probe.level():
            self.drift = max(self.drift, self.space.reduction.largest(farthest)
                             / max(self.model.limit.first_extent, 1.0))

    def undetermined_variables(self):
        """Those along which the last verification found f level. They are this rank's."""
        cdef Py_ssize_t i, n = self.space.n if self.has_run else 0
        return [i for i in range(n) if has_flag(self.undetermined, i)]


# Looks for a lower point along d, by values: at growing lengths for as long as f does not rise,
# and at shorter ones if the first has overshot. `Best` keeps the lowest.

# The second applies while f shows no change.
cdef const double LENGTHENING = 4, LEVEL_LENGTHENING = 16
# After a gain, the ray goes on if the vertex of the parabola lies beyond so many first trials.
cdef const double MORE_TO_COME = 1.1
cdef const double SHORTEST_SHARE = 0.1  # A shorter trial is at least this share of the last.
cdef const int MOST_RETREATS = 8


@cython.final
cdef class Ray(Measurement):
    def __init__(self, Scale scale, Best best):
        Measurement.__init__(self, scale)
        self.best = best

    cdef Request start(self, double slope, double step, double longest, double tolerance,
                       double least) noexcept nogil:
        """With no finite `least`, it makes one trial, which wins unless it lies higher."""
        self.slope, self.longest, self.tolerance, self.least = slope, longest, tolerance, least
        self.lowest = self.trials = 0
        self.retreats = self.is_level = False
        self.line.place(min(step, longest))
        return VALUE

    cdef Request read(self, const double *gradient) noexcept nogil:
        cdef double rise = self.line.trial.f - self.line.f, t = self.line.step
        cdef double bend = rise - self.slope * t
        cdef double vertex = -self.slope * t / (2 * bend) * t if bend > self.least else INFINITY
        cdef bint rises = rise > self.lowest + self.tolerance
        cdef bint has_overshot = self.lowest == 0 and (self.retreats or self.trials == 0)
        self.best.note_trial(gradient, self.least == INFINITY or rise < -self.least)
        self.lowest, self.trials = min(self.lowest, rise), self.trials + 1
        if has_overshot and rise > -self.least and self.trials <= MOST_RETREATS:
            vertex = vertex if rise < INFINITY else SHORTEST_SHARE * t
            if vertex < t and -self.slope * vertex / 2 > self.least:
                self.retreats = True
                self.line.place(max(vertex, SHORTEST_SHARE * t))
                return VALUE
        if rises or self.retreats or (
                self.trials == 1 and rise < -self.least and vertex < MORE_TO_COME * t):
            return DONE
        if t >= self.longest:
            self.is_level = True
            return DONE
        self.line.place(min(self.longest, t * (
            LENGTHENING if fabs(rise) > self.least else LEVEL_LENGTHENING)))
        return VALUE
