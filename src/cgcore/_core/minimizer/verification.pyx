"""Gathers the evidence on a proposed minimum. verdict.pyx draws the conclusion.

It measures a model of f, and tries every direction in which the model is flat or not convex, the
variables that bounds have kept out of it, and its Newton step. It ends early at a lower point
that matters, which is then the lowest trial of the line.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from cgcore._core.directions.direction cimport Direction
from cgcore._core.linalg.bounds cimport Bounds, clamp, lower_bound, upper_bound
from cgcore._core.linalg.flags cimport Flags, clear_flags, flag_room, has_flag, set_flag
from cgcore._core.linalg.space cimport SMALL
from cgcore._core.minimizer.forecast cimport PROMISED_SHARE
from cgcore._core.minimizer.hessian cimport Hessian
from cgcore._core.minimizer.measurements cimport Measurement, irregular
from cgcore._core.minimizer.model cimport SOFT_CHANGE, Axis, Model, Reading
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport DONE, VALUE, Request
from cgcore._core.minimizer.probe cimport CLEAR, Demands, DirectionSet
from cgcore._core.minimizer.ray cimport FARTHEST, Ray, RayLimits
from cgcore._core.minimizer.sample cimport Sample
from cgcore._core.minimizer.scale cimport NEAR, StepLimit
from cgcore._core.minimizer.verdict cimport (
    CONTINUE, MATTERS, SIZE_SHARE, VANISHING, Evidence, amount_that_matters, convergence_test
)

# The first trial of a ray goes this share of the way to the step limit.
cdef const double SOFT_RAY_SHARE = 1.0 / 16, BOUND_RAY_SHARE = 1e-3
cdef const int BOUND_GROUPS = 8  # A small problem leaves its bounds in so many groups.
# A change of f shows from the first number of noise levels on, and noise explains a promise up to
# the second.
cdef const double VISIBLE = 4, EXPLAINED = 20
# Differences err by more along a valley that curves: up to these noise levels, and this share of
# the amount that matters.
cdef const double MOST_EXPLAINED = 1e5, EXPLAINED_SHARE = 1e-2
# A Newton step is not worth a call if it is this short, and promises this share of what matters.
cdef const double SLIGHT_STEP = 1e-6, SLIGHT_SHARE = 1e-4
# A few directions show little of what is left in a large problem, so their promise counts so many
# times.
cdef const double UNSEEN = 10
# A level direction has a trace of the others in it, so a far step may gain what a near one would.
# The first far decrease of under so many amounts is therefore left to the next verification.
# Without this, one softmax in eight drifts by a thousand times its size.
cdef const double FAR_GAIN = 100
cdef const double QUARTIC = 10  # A rise of so many times the curvature does not come from that.
# A gradient that shows this share of the stiffest curvature downward rules out a minimum, even
# where f is too coarse to show the fall.
cdef const double CONCAVE = 0.01
# The message names a variable as undetermined if a level ray has moved it by this share of its
# extent.
cdef const double NAMED_MOVE = 0.05


@cython.final
cdef class Verification(Measurement):
    def __init__(self, StepLimit limit, Direction direction, NoiseLevel noise, double max_step):
        Measurement.__init__(self, limit.scale)
        self.model, self.noise, self.max_step = Model(limit, direction, noise), noise, max_step
        self.hessian, self.sample = Hessian(self.model), Sample(self.model)
        self.ray = Ray(limit.scale, noise)
        self.undetermined = <Flags>self.space.reserve(flag_room(self.space.n))

    cdef bint make_room(self) noexcept nogil:
        """A run with a tolerance seldom needs a verification, so it allocates one only then."""
        return (self.model.own_vector != NULL or self.model.make_room()) and (
            self.hessian.steps != NULL or self.space.total > SMALL or self.hessian.make_room())

    cdef void reset(self, bint is_warm) noexcept nogil:
        self.vetoes = self.drift = 0
        self.is_warm, self.directions, self.has_passed_over = is_warm, NULL, False

    cdef void note_veto(self) noexcept nogil:
        self.vetoes, self.is_warm = self.vetoes + 1, False
        if self.evidence.found > MATTERS * fabs(self.evidence.f):  # f is not levelling off.
            self.drift = 0

    cdef void teach(self) noexcept nogil:
        (<DirectionSet>self.directions).teach()

    cdef Request start(self, Evidence evidence, const double *diagonal, long long gradients,
                       double least_noise) noexcept nogil:
        """`evidence` has what the run knows. A `least_noise` asks for a model by values."""
        self.evidence, self.group, self.gradients = evidence, 0, gradients
        self.has_seen_rise, self.span = False, 0
        self.far_gain = 0 if self.has_passed_over else FAR_GAIN
        clear_flags(self.undetermined, self.space.n)
        if not self.make_room():
            return DONE
        self.model.start(diagonal, evidence.fall, least_noise)
        self.directions = <void *>self.sample
        if self.space.total <= SMALL and (least_noise or not self.is_warm):
            self.directions = <void *>self.hessian
            self.hessian.prepare(self.line.differenced or least_noise > 0, Demands(CLEAR, 0, NEAR))
            self.hessian.choose_free()
        self.update_amount()
        return self.begin_span() or self.lagging_ray() or self.first_direction()

    cdef Request begin_span(self) noexcept nogil:
        """Most small problems settle at their first verification, and need no span."""
        cdef Py_ssize_t i
        if not (max(self.evidence.promise, self.evidence.trend) > VANISHING * fabs(self.line.f)
                and (self.vetoes or self.space.total > SMALL)):
            return DONE
        for i in range(self.space.n):
            self.line.aim(i, SIZE_SHARE * irregular(self.space.first + i, 0) * self.line.v.x[i])
        self.task = SPAN
        self.line.place(1)
        return VALUE

    cdef Request read_span(self, const double *gradient) noexcept nogil:
        """The lesser rise counts, since an exponential rises on one side only."""
        cdef double span = (self.line.trial.f - self.line.f) / SIZE_SHARE / SIZE_SHARE
        self.noise.best.note_probe(gradient)
        if self.line.step > 0:
            self.span = span
            self.line.place(-1)
            return VALUE
        self.span = min(self.span, span)
        self.line.stay()
        return self.lagging_ray() or self.first_direction()

    cdef Request lagging_ray(self) noexcept nogil:
        """A variable in the wrong units hides among others, in a sample or beside a bound. But
        differences have shown each one's own curvature, or that it was too faint to see."""
        cdef double g, curvature, move, slope = 0, moved = 0
        cdef Py_ssize_t i
        for i in range(self.space.n if self.model.diagonal != NULL else 0):
            g, move = self.line.v.g[i], self.model.limit.scaled_extent(i)
            curvature = self.model.diagonal[i] * self.scale.unit(i) * self.scale.unit(i)
            if self.model.is_free(i) or g and self.line.is_active(i) or not self.scale.width(i):
                continue
            if curvature * move * move > SOFT_CHANGE * self.model.level():
                move = min(move, fabs(g) / curvature) * (g * g > 2 * curvature * self.model.amount)
            move = copysign(move, -g or self.line.v.x[i] < upper_bound(self.space.box, i) or -1)
            self.line.aim(i, move)
            slope, moved = slope + g * move, moved + (move != 0)
        return self.cast(LAGGING_RAY, slope, SOFT_RAY_SHARE, self.model.amount) if moved else DONE

    cdef Request first_direction(self) noexcept nogil:
        if self.has_whole_hessian():
            self.hessian.start(False)
        else:
            self.sample.start(self.gradients, self.vetoes, self.is_warm)
        return self.next_direction()

    cdef Request read(self, const double *gradient) noexcept nogil:
        if self.task == CURVATURE:
            return (<DirectionSet>self.directions).read(gradient) or self.judge_direction()
        if self.task == SMOOTHNESS:
            return (<DirectionSet>self.directions).read(gradient) or self.next_bound_ray()
        if self.task == SPAN:
            return self.read_span(gradient)
        cdef Request request = self.ray.read(gradient)
        if request != DONE:
            return request
        if self.ray.is_level and self.ray.limits.least < INFINITY or (
                self.task == SOFT_RAY and self.is_quartic()):
            self.note_undetermined()
        if self.ray.has_passed_over:
            self.has_passed_over = True
            self.model.add_doubt(INFINITY)
        self.has_seen_rise |= self.task == SOFT_RAY and self.ray.has_risen
        if self.task == NEWTON_RAY:
            if self.ray.is_level and self.ray.lowest < min(
                    self.ray.slope * self.ray.limits.longest, -self.ray.limits.least):
                # f falls ever faster, as far as the ray may go. Without this, one in eight of the
                # functions that are only faintly unbounded is a false success.
                self.model.add_doubt(INFINITY)
            # If only the step limit has ended a fall that was not foreseen, more may follow.
            self.evidence.is_suspect |= (
                self.ray.is_level and self.ray.lowest < -PROMISED_SHARE * self.model.amount
                and self.ray.limits.least < INFINITY)
            self.gather(self.model.promise + self.model.doubt)
            return DONE
        if self.vetoes_now():
            return DONE
        self.noise.best.keep_trial()
        if self.task == LAGGING_RAY:
            return self.first_direction()
        return self.next_bound_ray() if self.task == BOUND_RAY else self.next_direction()

    # The model

    cdef Request next_direction(self) noexcept nogil:
        # Without the most concave direction, the families have 18 more false successes in 264.
        cdef Axis axis = (<DirectionSet>self.directions).aim_most_concave()
        if axis.curvature < 0:
            self.line.aim_along(self.line.v.d, copysign(1, -axis.slope))
            return self.cast(CONCAVE_RAY, 0, self.telling_step(axis), self.model.amount)
        if (<DirectionSet>self.directions).has_next():
            self.task = CURVATURE
            return (<DirectionSet>self.directions).next() or self.judge_direction()
        self.task = SMOOTHNESS
        return (<DirectionSet>self.directions).check_smoothness() or self.next_bound_ray()

    cdef Request judge_direction(self) noexcept nogil:
        cdef Reading reading = (<DirectionSet>self.directions).reading
        cdef Axis axis = reading.axis
        (<DirectionSet>self.directions).add()
        if not isfinite(axis.curvature):
            self.model.add_doubt(INFINITY)
            return self.next_direction()
        self.update_amount()
        cdef double longest = NEAR / reading.extent.of_limit, amount = self.model.amount
        cdef bint is_soft = self.model.is_soft(&reading)
        # In a valley that curves, a straight ray finds little of what is left. And a run that has
        # not moved at all should follow a faint slope by itself, before any ray goes far.
        cdef bint is_untried = reading.is_flat and self.evidence.fall == 0
        self.evidence.is_suspect |= axis.curvature < 0 and not is_soft or is_untried
        if not (<DirectionSet>self.directions).wants_ray(is_soft):
            return self.next_direction()
        if axis.slope > 0 and not reading.ahead < -amount:
            self.line.aim_along(self.line.v.d, -1)
        cdef double step = longest if reading.is_quadratic else SOFT_RAY_SHARE * longest
        if 0.5 < step < 2:  # The probe has just been to the step 1.
            step = 0.5
        if axis.curvature < 0 and not is_soft:
            step = self.telling_step(axis)
        elif reading.is_flat:  # f may fall in a straight line, and turn well before that step.
            step = min(step, SOFT_CHANGE * self.telling_decrease() / fabs(axis.slope))
        return self.cast(SOFT_RAY, 0, step, 0 if is_untried else amount)

    cdef double telling_decrease(self) noexcept nogil:
        """Return a decrease that matters, and that f can show."""
        return VISIBLE * max(self.model.amount, VISIBLE * self.model.level())

    cdef double telling_step(self, Axis axis) noexcept nogil:
        """Return the step at which a negative curvature gives that decrease."""
        return sqrt(self.telling_decrease() / -axis.curvature)

    # The rays

    cdef Request next_bound_ray(self) noexcept nogil:
        """A variable with a clear slope goes downhill. One without may lie on a maximum, as a
        deviation does at 0, and goes inward."""
        cdef const Bounds *box = self.space.box
        cdef int groups = BOUND_GROUPS if self.space.total <= SMALL else 1
        cdef double move, x, g, error, slope, moved
        cdef Py_ssize_t i
        while box != NULL and self.group < groups:
            self.group, slope, moved = self.group + 1, 0, 0
            for i in range(self.space.n):
                x, g, move = self.line.v.x[i], self.line.v.g[i], 0
                if (self.space.first + i + self.group) % groups == 0 and not self.model.is_free(i):
                    move = fabs(irregular(self.space.first + i, 0))
                    move *= self.model.limit.scaled_extent(i)
                    error = SOFT_CHANGE * self.model.level() * self.line.is_active(i)
                    if fabs(g) * move > SOFT_CHANGE * max(self.model.amount, error):
                        move = copysign(move, -g)
                    elif upper_bound(box, i) - x < x - lower_bound(box, i):
                        move = -move
                    if clamp(x + move, lower_bound(box, i), upper_bound(box, i)) == x:
                        move = 0
                self.line.aim(i, move)
                slope, moved = slope + (move and move * g), moved + (move != 0)
            if self.space.reduction.total(moved) > 0:
                slope = min(0.0, self.space.reduction.total(slope))
                return self.cast(BOUND_RAY, slope, BOUND_RAY_SHARE, self.model.amount)
        return self.newton_ray()

    cdef Request newton_ray(self) noexcept nogil:
        cdef double promise = self.model.promise
        # An f that is not constant, but whose values show no curvature, is lost in its rounding.
        if self.line.differenced and self.has_seen_rise and not self.model.stiffest:
            self.model.add_doubt(INFINITY)
        self.line.aim_along(self.model.newton)
        self.gather(promise + self.model.doubt)
        cdef double step = self.model.extent().of_size
        if not 0 < step < INFINITY or (
                step <= SLIGHT_STEP and promise <= SLIGHT_SHARE * self.model.amount):
            return DONE
        if promise > VISIBLE * self.evidence.noise:
            return self.cast(NEWTON_RAY, -2 * promise, 1, 0)
        if step <= SLIGHT_STEP or step > NEAR or self.max_step < self.scale.length(INFINITY):
            return DONE
        # f cannot show the gain, but the model still knows x better than f does.
        self.task = NEWTON_RAY
        return self.ray.start(-2 * promise, 1, RayLimits(1, 0, 0, INFINITY, 0))

    cdef Request cast(self, Task task, double slope, double step, double least) noexcept nogil:
        cdef double noise = VISIBLE * self.noise_level()
        cdef double longest = NEAR / self.model.extent().of_limit
        cdef double most = self.max_step
        if most < INFINITY:
            most /= self.scale.length(INFINITY)
        self.task = task
        return self.ray.start(slope, step, RayLimits(
            min(longest, most), min(FARTHEST * longest, most, self.room_ahead()),
            max(noise, 0 if task == BOUND_RAY else self.model.amount), max(noise, least),
            self.far_gain * self.model.amount))

    cdef double room_ahead(self) noexcept nogil:
        """Return the step along d beyond which the bounds let no variable move."""
        cdef double d, room = 0
        cdef Py_ssize_t i
        if self.space.box == NULL:
            return INFINITY
        for i in range(self.space.n):
            d = self.line.v.d[i]
            if d != 0:
                room = max(room, ((upper_bound(self.space.box, i) if d > 0
                                   else lower_bound(self.space.box, i)) - self.line.v.x[i]) / d)
        return self.space.reduction.largest(room)

    # The evidence

    cdef void update_amount(self) noexcept nogil:
        """A sampled direction moves few variables by their full size, so its curvature says less
        of the variation of f than the terms do. Until some curvature has been measured, f is taken
        to vary by no less than its size."""
        cdef Evidence *e = &self.evidence
        e.stiffest, e.softest, e.terms = self.model.stiffest, self.model.softest, self.model.terms
        e.variation = SIZE_SHARE * SIZE_SHARE * e.stiffest or INFINITY
        if not self.has_whole_hessian():
            e.variation = max(e.variation, e.terms / 2)
        e.span = self.span if SOFT_CHANGE * e.terms < self.span < INFINITY else 0
        self.model.set_amount(amount_that_matters(e))

    cdef double noise_level(self) noexcept nogil:
        return max(self.noise.here(self.line.f), self.model.least_noise)

    cdef bint vetoes_now(self) noexcept nogil:
        """The Newton step is yet to come, so a decrease too small to matter can wait for it."""
        self.gather(0)
        return (self.evidence.found > self.ray.limits.least
                and convergence_test(&self.evidence) == CONTINUE)

    cdef void gather(self, double promise) noexcept nogil:
        """Complete the evidence, with d as the step that the model or the ray proposes."""
        cdef Evidence *e = &self.evidence
        cdef bint has_found = self.noise.best.f < INFINITY
        # A point without a gradient cannot be returned, but a lower one rules out a success.
        # Without this, twice as many noisy runs beside a barrier succeed falsely.
        if self.line.differenced and promise < self.line.f - self.noise.lowest:
            promise = self.line.f - self.noise.lowest
        if not self.has_whole_hessian() and e.is_proposed:
            e.trend = max(e.trend, UNSEEN * self.model.promise)
        e.promise, e.found = promise, self.line.f - self.noise.best.f if has_found else 0
        e.step = self.model.extent().of_size * (max(1.0, self.noise.best.step) if has_found else 1)
        if not promise <= 2 * self.model.promise:
            e.step = INFINITY
        self.update_amount()
        e.noise, e.variation = self.noise_level(), e.variation if e.stiffest else 0
        if self.model.most_concave < -CONCAVE * e.stiffest and not self.line.differenced:
            e.promise = e.step = INFINITY
        e.error, e.drift = EXPLAINED * e.noise, self.drift
        e.soft_step = self.model.soft_step
        if not self.line.differenced and e.soft_step < INFINITY:
            e.soft_step = 0
        if self.line.differenced:
            e.error = clamp(EXPLAINED_SHARE * self.model.amount, e.error,
                            MOST_EXPLAINED * self.model.level())
        elif not e.has_stalled and e.noise > self.model.amount:
            e.error = EXPLAINED * self.noise.rounding_of_x()  # The gradient can still lead on.

    cdef bint is_quartic(self) noexcept nogil:
        """Return whether f has risen along the ray by far more than its curvature explains, as it
        does along the tangent of a level valley that curves."""
        cdef double curvature = fabs((<DirectionSet>self.directions).reading.axis.curvature)
        cdef double t = self.ray.end
        return curvature * t * t <= SOFT_CHANGE * self.model.amount and (
            QUARTIC * curvature * t * t < self.ray.end_rise < INFINITY)

    cdef void note_undetermined(self) noexcept nogil:
        """The ray has stayed level to its end. If f still fell along it, x may be running away."""
        cdef double share = NAMED_MOVE * min(1.0, self.ray.end * self.model.extent().of_limit)
        cdef double x, move, farthest = 0
        cdef Py_ssize_t i
        for i in range(self.space.n):
            x = self.line.v.x[i]
            move = clamp(x + self.ray.end * self.line.v.d[i], lower_bound(self.space.box, i),
                         upper_bound(self.space.box, i)) - x
            if fabs(move) > share * min(self.model.limit.scaled_extent(i),
                                        self.scale.width(i) / self.scale.unit(i)):
                set_flag(self.undetermined, i)
                farthest = max(farthest, fabs(x) * self.scale.unit(i) * (move * x > 0))
        if -MATTERS * fabs(self.line.f) <= self.ray.lowest < -VISIBLE * self.model.level():
            self.drift = max(self.drift, self.space.reduction.largest(farthest)
                             / max(self.model.limit.first_extent, 1.0))

    def undetermined_variables(self):
        """Return this rank's variables along which the last verification found f level."""
        cdef Py_ssize_t i, n = self.space.n if self.directions != NULL else 0
        return [i for i in range(n) if has_flag(self.undetermined, i)]
