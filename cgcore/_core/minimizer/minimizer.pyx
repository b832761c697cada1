"""The one loop of every method. It never calls the objective: it returns a request, and is told
the answer.

Each phase is a function that returns the next, and none calls another. An ordinary iteration is
DIRECTION, OPEN_SEARCH, SEARCH, ACCEPT, TEST and MOVE, in the order of this file.
Every branch depends on reduced sums alone, so all MPI ranks take the same one.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from cgcore._core.directions.direction cimport (
    PREDICTED, PROBE, STEEPEST, Direction, DirectionKind, GradientNorms
)
from cgcore._core.directions.preconditioner cimport Preconditioner
from cgcore._core.iterate.line cimport (
    ACCEPTED_GRADIENT, LOWEST_GRADIENT, PREVIOUS, UNIT_FACTORS, Line
)
from cgcore._core.iterate.procedure cimport Procedure
from cgcore._core.linalg.reduction cimport CALLBACK_STOP, FAILED, NO_SIGNAL, OUT_OF_TIME
from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.equilibration cimport Equilibration
from cgcore._core.minimizer.examination cimport (
    COST_OF_MISMATCH, DECREMENT_LEFT, NOISE, SYMMETRY, Examination, Question
)
from cgcore._core.minimizer.inverse_hessian cimport FinalStep, HessianProbes, allows_probes
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport (
    ACCEPT, AT_ITERATE, CHECK_POINT, CHOOSE_REMEDY, COARSE_GRADIENT, CONFIRM, DIAGNOSE, DIRECTION,
    DONE, EQUILIBRATE, EXAMINE, FAILED_SEARCH, FINISH, GRADIENT, LAST_STEP, LEAVE_LINE, MOVE,
    NEWTON_STEP, NEW_CURVATURE, OPEN_DIAGNOSIS, OPEN_SEARCH, OTHER_STEP, PROBE_GRADIENT,
    PROBE_HESSIAN, PROBE_VALUE_AND_GRADIENT, READ_FINDING, READ_GRADIENT, READ_PROBE, REPORT,
    REQUEST, RESCALE, RESUME, SEARCH, SEARCH_FAILED, START, START_FAILED, STOP, TEST, VALUE,
    VALUE_AND_SLOPE, WAIT, WOLFE_STEP, Accuracy, Outcome, Phase, Request, Source
)
from cgcore._core.minimizer.scale cimport LOW_PEAK, SETTLED, Scale, Survey
from cgcore._core.minimizer.termination cimport (
    BAD_GRADIENT, CALLBACK, DECREMENT, EXCEPTION, FTOL, GTOL, MAXFUN, MAXITER, MAXTIME, NOT_FINITE,
    PRECISION, RUNNING, UNBOUNDED, Reason, Termination
)
from cgcore._core.searches.diagnosis cimport Diagnosis
from cgcore._core.searches.search cimport (
    ACCEPTABLE, CLEAR_OF_NOISE, GIVE_UP, TRY_AGAIN, Search, SearchLimits, Verdict
)

cdef const int TRIALS_FROM_PREDICTION = 4  # after these, the prediction itself is in doubt
cdef const double SOUND_SLOPE = 0.5  # the share of its slope that a failed search's step may keep
cdef const double LOOSE_SEARCH = 0.5  # the c2 from which a slope inferred from values will do
cdef const double AMPLE_RESOLUTION = 100  # from which central differences give way to forward ones
cdef const double EXTREME = 1e50  # past a slope, step or gradient this large, a point may overflow


@cython.final
cdef class Minimizer:
    def __init__(self, Line line, Direction direction, Preconditioner precond, Search regular,
                 Search opening, Termination termination, double max_step, int most_trials,
                 double noise, bint nonmonotone, hess_inv):
        self.space, self.reduction, self.line = line.space, line.space.reduction, line
        self.direction, self.termination = direction, termination
        self.regular, self.opening, self.max_step = regular, opening, max_step
        self.scale, self.most_trials = termination.scale, most_trials
        self.best = Best(line, nonmonotone)
        self.noise = NoiseLevel(line, self.best, noise)
        self.recovery = Recovery(self.scale, self.noise)
        if hess_inv == "memory":
            self.final_step = FinalStep(self.scale)
        elif hess_inv == "differences":
            self.hessian = HessianProbes(self.recovery.examination)
        direction.attach(line, precond)

    # What the driver and the objectives call

    cdef void describe(self, Source source) noexcept nogil:
        self.source = source
        self.accuracy, self.last_curvature = Accuracy(0, INFINITY, NULL, 0, False, False), NULL
        self.line.set_differenced(source.inexact)

    cdef void count(self, long long values, long long gradients) noexcept nogil:
        self.nfev += values
        self.njev += gradients

    cdef void report(self, Accuracy accuracy) noexcept nogil:
        """Of the differences about to be told. It decides what the next ones will be."""
        if accuracy.curvature != NULL:
            self.last_curvature = accuracy.curvature
            self.noise.set_terms(accuracy.terms)
        if self.request != GRADIENT:
            return
        self.accuracy = accuracy
        if self.source.adaptive and accuracy.resolution < 1:
            self.source.points = 2
        elif self.source.adaptive and accuracy.resolution > AMPLE_RESOLUTION and self.line.step:
            self.source.points = 1

    cdef void write_point(self, double *out) noexcept nogil:
        """The point of the request, in the user's units."""
        self.line.write(out)
        self.scale.export(out, out)

    cdef void start(self, const double *x0, bint keep_memory, bint watched) noexcept nogil:
        self.nit = self.nfev = self.njev = 0
        self.reason, self.outcome, self.watched, self.reported = RUNNING, OTHER_STEP, watched, -1
        self.reduction.start()
        self.direction.start(keep_memory)
        self.regular.forget()
        self.noise.start()
        self.recovery.start(keep_memory)
        self.best.start(NAN)
        self.scale.start(keep_memory)
        self.space.copy(x0, self.line.v.x)
        if self.line.box is not None:
            self.line.box.clip(self.line.v.x)
        self.scale.divide(self.line.v.x, self.line.v.x)
        self.line.start(keep_memory)
        self.write_point(self.line.v.point)
        self.termination.start()
        if self.final_step is not None:
            self.final_step.forget()
        if self.hessian is not None:
            self.hessian.start()
        self.guesses_scale = self.scale.adapts and self.termination.verifies and not keep_memory
        self.converging = self.wants_curvature = self.extreme = False
        self.request, self.reader = VALUE, START
        if self.reduction.agreed == FAILED:
            self.run(self.stop(EXCEPTION))
        elif self.termination.maxfun < 1:
            self.run(self.stop(MAXFUN))

    cdef void tell(self, double f, double slope, const double *gradient) noexcept nogil:
        """Answer the request in hand. `gradient` may be NULL, and is not read after this call."""
        if self.request == REPORT:
            self.run(MOVE)
            return
        if self.request == GRADIENT and gradient != NULL:
            f = self.line.trial.f
        cdef double user_largest = 0
        if gradient != NULL and self.scale.has_units:
            user_largest = self.space.local_largest(self.line.masked(gradient))
            self.scale.multiply(gradient, self.line.scratch())
            gradient = self.line.scratch()
        self.examine(f, slope, gradient, user_largest)
        self.run(self.stop(EXCEPTION) if self.reduction.agreed == FAILED else self.reader)

    cdef void expire(self) noexcept nogil:
        """The time ran out before the request in hand was answered."""
        self.run(self.stop(MAXTIME))

    cdef void run(self, Phase phase) noexcept nogil:
        while phase != WAIT:
            if phase == START:
                phase = self.read_start()
            elif phase == AT_ITERATE:
                phase = self.read_iterate()
            elif phase == DIRECTION:
                phase = self.choose_direction()
            elif phase == READ_PROBE:
                phase = self.read_probe()
            elif phase == CONFIRM:
                phase = self.confirm()
            elif phase == OPEN_SEARCH:
                phase = self.open_search()
            elif phase == SEARCH:
                phase = self.judge_trial()
            elif phase == CHECK_POINT:
                phase = self.check_point()
            elif phase == READ_GRADIENT:
                phase = self.read_gradient()
            elif phase == ACCEPT:
                phase = self.accept_step()
            elif phase == TEST:
                phase = self.test_iterate()
            elif phase == MOVE:
                phase = self.move()
            elif phase == REQUEST:
                phase = self.grant_request()
            elif phase == FINISH:
                phase = self.finish()
            elif phase == PROBE_HESSIAN:
                phase = self.probe_hessian()
            else:
                phase = self.recovery.run(self, phase)

    # The phases

    cdef Phase read_start(self) noexcept nogil:
        self.line.set_start(self.told_f, self.gradient if self.line.trial.f == INFINITY else NULL)
        self.best.start(self.told_f)
        return AT_ITERATE

    cdef Phase read_iterate(self) noexcept nogil:
        """An answer at x itself: the start, or a gradient that was taken again."""
        if self.line.trial.f == INFINITY:
            return START_FAILED if isnan(self.line.gg) else self.stop(NOT_FINITE)
        if self.gradient == NULL:
            return self.ask(GRADIENT, AT_ITERATE)
        self.passes = self.termination.passes(self.line, self.gradient)
        if self.accuracy.curvature != NULL and (self.converging or self.scale.in_doubt):
            self.outcome = NEW_CURVATURE
        self.wants_curvature = False
        return TEST

    cdef Phase choose_direction(self) noexcept nogil:
        return self.follow(self.direction.advance(self.gradient))

    cdef Phase read_probe(self) noexcept nogil:
        if self.line.trial.f == INFINITY:
            self.gradient = NULL
        return self.follow(self.direction.probed(self.gradient))

    cdef Phase confirm(self) noexcept nogil:
        """The gradient test holds, but no tolerance was given. It is a success if the next step
        is small, and no variable can have been left behind for its units alone."""
        cdef bint has_model = self.kind != STEEPEST
        cdef Survey survey = self.scale.survey(
            self.direction.model_step() if has_model else 0)
        cdef bint balanced = survey.all_settled and survey.lowest_peak >= LOW_PEAK
        if not has_model or self.termination.is_small(survey, self.expected(), self.line.f,
                                                      self.last_curvature):
            if not (self.recovery.scale_measured or balanced and has_model):
                return RESCALE
            if survey.largest <= SETTLED * (1 if has_model else SETTLED):
                return self.recovery.vouch(self)
        self.converging = False
        self.termination.tighten(self.line.largest, survey)
        return self.stop(MAXITER) if self.nit >= self.termination.maxiter else OPEN_SEARCH

    cdef Phase open_search(self) noexcept nogil:
        cdef double step = self.line.step
        cdef GradientNorms g
        if self.kind != STEEPEST:
            if self.termination.reduction_test.holds(self.expected()):
                return self.stop(FTOL)
            if self.line.trial_step == PREVIOUS and isnan(self.line.length):
                self.line.measure_length()
            step = self.line.choose_step(step, self.line.length)
        if self.kind == PREDICTED:
            g = self.direction.predicted_gradient()
            if self.scale.has_units:
                g.largest = self.line.largest * sqrt(g.gg / self.line.gg)
            if self.termination.may_pass(self.line.origin.f, g.largest, g.gg):
                self.start_search(self.regular, step)
                self.line.place(0)
                return self.check(OTHER_STEP)
        if not (-INFINITY < self.line.origin.slope < 0 and 0 < step < INFINITY):
            if self.reduction.agreed == FAILED:
                return self.stop(EXCEPTION)
            if self.kind != STEEPEST:
                return self.follow(self.direction.restart())
            self.start_search(self.opening, step)
            return self.leave_line(FAILED_SEARCH)
        if self.kind == STEEPEST:
            self.start_search(self.opening, step)
        else:
            self.start_search(self.regular, step)
        if self.is_lost_in_noise():
            return self.leave_line(FAILED_SEARCH)
        if (<Search>self.search).step != self.line.step:
            self.line.place((<Search>self.search).step)
        return self.ask_for_trial()

    cdef Phase judge_trial(self) noexcept nogil:
        """Accept line.trial, try another, or give up on this line."""
        cdef Verdict verdict = ACCEPTABLE
        if self.request == VALUE and (<Search>self.search).needs_slope:
            self.line.infer_slope()
        if not self.ends_search(<Search>self.search):
            verdict = (<Search>self.search).update(self.line.trial)
            self.recovery.note_trial(<Search>self.search)
        if verdict == ACCEPTABLE:
            return self.take_trial(WOLFE_STEP)

        self.best.note_trial(self.gradient)
        if self.kind == PREDICTED:
            if verdict == GIVE_UP or (<Search>self.search).trials >= TRIALS_FROM_PREDICTION:
                return self.leave_line(OTHER_STEP)
        elif self.noise.learns_from((<Search>self.search).scatter):
            return self.leave_line(OTHER_STEP)
        elif verdict == GIVE_UP or self.is_lost_in_noise():
            return SEARCH_FAILED
        self.line.place((<Search>self.search).step)
        return self.ask_for_trial()

    cdef Phase check_point(self) noexcept nogil:
        """A point that is no trial of the search. It is taken unless it lies higher."""
        if self.descends(<Search>self.search):
            return self.take_trial(NEWTON_STEP if self.outcome == NEWTON_STEP else OTHER_STEP)
        self.best.note_trial(self.gradient)
        return self.leave_line(self.if_higher)

    cdef Phase read_gradient(self) noexcept nogil:
        """The gradient of a point that was chosen by its value."""
        if self.line.trial.f < INFINITY:
            return ACCEPT
        self.best.discard_trial()
        return SEARCH if self.outcome == WOLFE_STEP else LEAVE_LINE

    cdef Phase accept_step(self) noexcept nogil:
        self.passes = self.termination.passes(self.line, self.gradient)
        if (self.outcome == FAILED_SEARCH
                and fabs(self.line.trial.slope) <= -SOUND_SLOPE * self.line.origin.slope):
            self.outcome = WOLFE_STEP
        self.nit += self.outcome != LAST_STEP or self.passes
        self.best.before_move()
        self.line.note_step()
        return TEST

    cdef Phase test_iterate(self) noexcept nogil:
        """Make line.trial the iterate, apply the stopping tests, and show it to any watchers."""
        self.line.accept()
        self.regular.remember(self.line.f)
        if self.termination.verifies or self.nit == 0 or self.line.differenced:
            self.scale.sample(self.gradient, self.nit)
        cdef Reason reason = self.termination.after_step(
            self.line, self.outcome == WOLFE_STEP, self.nit, self.noise.seen())
        cdef double threshold = self.termination.threshold(self.line.f)
        cdef bint coarse = self.source.adaptive and self.accuracy.forward
        if self.accuracy.new_scale and self.outcome != LAST_STEP:
            self.outcome = NEW_CURVATURE
        cdef Outcome searched = self.outcome
        cdef double error = self.accuracy.error + (self.line.largest if coarse else 0)
        self.converging = False
        if self.outcome != LAST_STEP and reason != RUNNING:
            self.reason, self.outcome = reason, LAST_STEP
        if self.passes and error <= threshold:
            if not self.termination.verifies or self.line.largest == 0 and not coarse:
                self.reason, self.outcome = GTOL, LAST_STEP
            elif self.outcome != LAST_STEP or self.reason == MAXITER:
                self.converging = True
                if self.outcome == LAST_STEP:
                    self.reason, self.outcome = RUNNING, searched
        elif self.passes and coarse and self.outcome != LAST_STEP:
            self.outcome = COARSE_GRADIENT

        cdef bint reports = self.watched and self.reported < self.nit
        if reports or self.scale.has_units:
            # A callback may call the objective, and a scaled gradient lies in the scratch vector.
            self.space.copy(self.gradient, self.line.lend(ACCEPTED_GRADIENT))
            self.gradient = self.line.lent(ACCEPTED_GRADIENT)
        if not reports:
            return MOVE
        self.gnorm, self.distance = self.line.largest, self.line.last_length
        if self.termination.norm != INFINITY:
            self.gnorm = self.termination.norm_of(self.gradient)
        if self.scale.has_units:
            self.distance = fabs(self.line.step) * self.scale.length(2)
        self.reduction.expect_signals()
        self.request, self.reported = REPORT, self.nit
        return WAIT

    cdef Phase move(self) noexcept nogil:
        """After an ordinary step, the vectors move within the passes of the next direction."""
        cdef bint goes_on = self.outcome == WOLFE_STEP and not (
            self.recovery.is_needed(self) or self.scale.in_doubt)
        if self.final_step is not None and self.line.step != 0:
            if goes_on and not (self.converging or self.termination.reduction_test.short_steps):
                self.final_step.forget()
            else:
                self.final_step.record(self.gradient, goes_on)
        if goes_on:
            self.recovery.note_success()
            self.termination.note_minus_infinity(False)
            return DIRECTION
        self.line.commit(self.gradient)
        if self.nit == 0 and self.outcome == OTHER_STEP and self.guesses_scale:
            if self.scale.propose_from_start(self.line.lend(UNIT_FACTORS)):
                self.change_units(self.line.lent(UNIT_FACTORS))
        self.guesses_scale = False
        return RESUME

    cdef Phase grant_request(self) noexcept nogil:
        """Make the request, unless a cap or a signal stands in its way."""
        # A trial is made only if its gradient could be afforded too.
        cdef double cost = self.source.points * self.space.n
        if self.wanted == PROBE_GRADIENT:
            cost += self.source.probes_call_fun
        elif self.wanted != GRADIENT:
            cost += 1 + (self.source.points if self.wanted == VALUE_AND_SLOPE else 0)
        if self.termination.out_of_time():
            self.reduction.signal(OUT_OF_TIME)
        self.reduction.settle()
        if self.reduction.agreed >= CALLBACK_STOP:
            return self.stop(CALLBACK)
        self.request = self.wanted
        if self.reduction.agreed == OUT_OF_TIME and (self.wanted != GRADIENT or self.source.points):
            return self.stop(MAXTIME)
        if self.nfev + cost > self.termination.maxfun:
            return self.stop(MAXFUN)
        if self.scale.has_units:
            self.write_point(self.line.v.point)
        if self.overflows():
            self.examine(NAN, NAN, NULL, 0)
            return self.reader
        return WAIT

    cdef Phase finish(self) noexcept nogil:
        self.reduction.settle()
        if self.reduction.agreed >= CALLBACK_STOP:
            self.reason = EXCEPTION if self.reduction.agreed == FAILED else CALLBACK
        if self.hessian is not None and self.hessian.reason != RUNNING:
            # Whatever has ended its probes, short of an exception, the run's own verdict stands.
            if self.reason != EXCEPTION:
                self.reason = self.hessian.reason
            self.request = DONE
            return WAIT
        if self.reason != GTOL and self.reason != FTOL and self.reason != DECREMENT:
            self.best.restore()
        self.gnorm = self.line.largest
        if self.reason != GTOL or self.termination.norm != INFINITY:
            self.gnorm = self.termination.norm_of(self.line.v.g)
        if isnan(self.line.gg):  # no gradient was ever complete
            self.gnorm = NAN
        if self.hessian is not None and allows_probes(self.reason):
            return PROBE_HESSIAN
        self.request = DONE
        return WAIT

    cdef Phase probe_hessian(self) noexcept nogil:
        if not self.hessian.advance(self.reason, self.last_curvature, self.gradient):
            return FINISH
        return self.ask_for_probe(self.hessian.procedure, PROBE_HESSIAN)

    # Transitions: each notes what the phase that it returns needs to know.

    cdef Phase ask(self, Request request, Phase reader) noexcept nogil:
        self.wanted, self.reader = request, reader
        return REQUEST

    cdef Phase ask_for_trial(self) noexcept nogil:
        """A slope by differences costs a call. A loose search can infer it from the value, which
        turns Wolfe's conditions into Goldstein's."""
        cdef bint needs_slope = (<Search>self.search).needs_slope and not (
            self.source.adaptive and (<Search>self.search).c2 >= LOOSE_SEARCH
            and self.promise() > CLEAR_OF_NOISE * self.noise.level(self.line.f))
        return self.ask(VALUE_AND_SLOPE if needs_slope else VALUE, SEARCH)

    cdef Phase ask_for_probe(self, Procedure procedure, Phase reader) noexcept nogil:
        return self.ask(PROBE_VALUE_AND_GRADIENT if procedure.wants_gradient else VALUE, reader)

    cdef Phase check(self, Outcome if_higher) noexcept nogil:
        self.outcome, self.if_higher = OTHER_STEP, if_higher
        return self.ask(VALUE, CHECK_POINT)

    cdef Phase take_newton_step(self) noexcept nogil:
        """The point is written, at a step of 1."""
        self.kind, self.outcome, self.if_higher = STEEPEST, NEWTON_STEP, FAILED_SEARCH
        self.line.set_origin(-self.recovery.examination.decrement)
        self.start_search(self.opening, 1)
        return self.ask(VALUE, CHECK_POINT)

    cdef Phase follow(self, DirectionKind kind) noexcept nogil:
        self.kind = kind
        if kind == PROBE:
            return self.ask(PROBE_GRADIENT, READ_PROBE)
        return CONFIRM if self.converging else OPEN_SEARCH

    cdef Phase take_trial(self, Outcome outcome) noexcept nogil:
        if self.best.f < self.line.trial.f - (<Search>self.search).noise:
            return self.leave_line(OTHER_STEP)
        self.outcome = outcome
        if self.gradient != NULL:
            return ACCEPT
        self.best.note_trial(NULL)
        return self.ask(GRADIENT, READ_GRADIENT)

    cdef Phase leave_line(self, Outcome outcome) noexcept nogil:
        self.outcome = outcome
        return LEAVE_LINE

    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil:
        """At the iterate, by central differences if it may choose."""
        self.outcome, self.wants_curvature = OTHER_STEP, with_curvature
        if self.source.adaptive:
            self.source.points = 2
        self.line.stay()
        self.line.revisit(0, self.line.f)
        return self.ask(GRADIENT, AT_ITERATE)

    cdef Phase stop(self, Reason reason) noexcept nogil:
        self.reason = reason
        return STOP

    # What the phases share

    cdef void examine(self, double f, double slope, const double *gradient,
                      double user_largest) noexcept nogil:
        """Set line.trial from an answer, in one round of sums. See Maxima for `user_largest`."""
        if self.termination.out_of_time():
            self.reduction.signal(OUT_OF_TIME)
        self.reduction.clear()
        self.reduction.maxima.f, self.reduction.maxima.minus_f = f, -f
        if gradient != NULL:
            self.direction.measure(gradient)
            self.reduction.maxima.user_largest = user_largest
        self.reduction.reduce()
        self.told_f, self.gradient = self.reduction.maxima.f, gradient
        if self.reduction.maxima.minus_f == INFINITY:
            self.termination.note_minus_infinity(True)
            self.told_f = -INFINITY
        if gradient != NULL:
            self.line.read_products()
            self.direction.read()
        self.line.record(self.told_f, slope, self.request == VALUE_AND_SLOPE, gradient != NULL)
        if self.line.trial.f == INFINITY:
            self.termination.reduction_test.note_not_finite()

    cdef void start_search(self, Search search, double step) noexcept nogil:
        cdef double longest = self.line.limit
        if self.max_step < INFINITY:
            longest = min(longest, self.max_step / self.scale.length(INFINITY))
        self.search = <void *>search
        cdef SearchLimits limits = SearchLimits(
            longest, self.noise.allowance(), self.noise.ceiling(), self.most_trials)
        search.start(&self.line.origin, step, &limits)

    cdef double expected(self) noexcept nogil:
        """The decrease from the iterate to where the method expects the line minimum."""
        return (self.line.f - self.line.origin.f
                - self.direction.model_step() * self.line.origin.slope / 2)

    cdef double promise(self) noexcept nogil:
        """The decrease that the first slope promises for the next trial."""
        return -(<Search>self.search).step * self.line.origin.slope

    cdef bint is_lost_in_noise(self) noexcept nogil:
        """Whether differences could tell nothing about the next trial. A search that has shrunk
        to the noise was misled by its gradient."""
        if not self.line.differenced or (<Search>self.search).runaway:
            return False
        cdef double noise = self.noise.level(self.line.f)
        if (<Search>self.search).trials > 0 and self.request == VALUE:
            return self.promise() < CLEAR_OF_NOISE * noise
        return self.promise() < noise and (
            self.termination.verifies and self.kind != STEEPEST or (<Search>self.search).trials > 2)

    cdef bint passes_gtol(self) noexcept nogil:
        """At the iterate, and not by the error of its differences."""
        cdef double threshold = self.termination.threshold(self.line.f)
        return max(self.termination.norm_of(self.line.v.g), self.accuracy.error) <= threshold

    cdef bint overflows(self) noexcept nogil:
        """Whether the point is not finite. That takes a pass, so it waits for a large number."""
        cdef double count = 0
        cdef Py_ssize_t i
        self.extreme |= not (max(fabs(self.line.step), self.line.longest, self.line.largest,
                                 -self.line.origin.slope) < EXTREME and self.line.gg * EXTREME > 1)
        if not self.extreme or self.wanted == GRADIENT:
            return False
        for i in range(self.space.n):
            count += not isfinite(self.line.v.point[i])
        return self.reduction.total(count) > 0

    cdef void change_units(self, double *factors) noexcept nogil:
        self.scale.adopt(factors)
        self.line.rescale(factors)
        self.best.rescale(factors)
        self.direction.forget()

    cdef bint descends(self, Search search) noexcept nogil:
        return self.line.trial.f <= max(search.ceiling, self.line.f)

    cdef bint ends_search(self, Search search) noexcept nogil:
        """Whether the trial does whatever the search would say: it shows the direction where the
        line minimum is, or it passes the gradient test."""
        if not (self.request == VALUE_AND_SLOPE and self.descends(search)):
            return False
        if search.trials == 0 and self.direction.predicts(self.line.trial):
            return True
        return self.gradient != NULL and self.termination.passes(self.line, self.gradient)

    def summary(self):
        """The reason, f, nit, nfev, njev, the restarts, and the threshold of the gradient test."""
        return (<int>self.reason, self.line.f, self.nit, self.nfev, self.njev,
                self.direction.restarts, self.termination.threshold(self.line.f))

    def findings(self):
        """The figures that the message of any other stop than GTOL quotes."""
        diagnosis = self.recovery.diagnosis
        return {
            "f": self.line.f,
            "threshold": self.termination.threshold(self.line.f),
            "start_f": self.best.start_f,
            "stalled": self.termination.stalled(self.nit) and not self.termination.rounding_steps,
            "falling": self.termination.unbounded(self.line),
            "numerical": self.line.differenced,
            "difference_error": self.accuracy.error,
            "noise": self.noise.measured_near(self.line.f),
            "decrement": self.recovery.examination.decrement,
            "inexact": self.recovery.excused,
            "blocked": diagnosis.blocked,
            "claimed_slope": diagnosis.origin.slope / self.recovery.diagnosed_length,
            "observed_slope": diagnosis.observed / self.recovery.diagnosed_length,
        }


cdef const int MOST_FAILURES = 10  # searches in a row that fail, each having gained a little
cdef const int LONG_SEARCH = 20  # trials
cdef const int LONG_SEARCHES = 10  # that call for a first diagnosis; the next takes as many again
cdef const int MOST_LEVEL_MOVES = 30
cdef const int MOST_IDLE_STARTS = 40  # from one iterate; no cap on iterations would end them
cdef const double NEAR_MISS = 1e4  # times gtol
cdef const double DIAGNOSIS_STEP = 1e-10  # of the size of x: where the differences begin
cdef const int EXAMINATION_CALLS = 10  # besides those that grow with n
cdef const int FEW_VARIABLES = 30
cdef const double CHEAP_CHECK = 0.15  # of the calls so far
cdef const double NEW_NOISE = 30  # the factor by which a measurement has to exceed the level assumed


@cython.final
cdef class Recovery:
    def __init__(self, Scale scale, NoiseLevel noise):
        self.diagnosis, self.equilibration = Diagnosis(), Equilibration(scale)
        self.examination = Examination(scale, noise)

    cdef void start(self, bint keep_memory) noexcept nogil:
        self.failures = self.level_moves = self.tried = self.idle_starts = self.idle_at = 0
        self.long_searches, self.next_diagnosis = 0, LONG_SEARCHES
        self.stuck = self.excused = False
        self.scale_measured &= keep_memory
        self.diagnosis.forget()
        self.examination.start()

    cdef void note_trial(self, Search search) noexcept nogil:
        self.long_searches += search.trials == LONG_SEARCH

    cdef void note_success(self) noexcept nogil:
        self.failures, self.stuck = 0, False

    cdef bint is_needed(self, Minimizer m) noexcept nogil:
        return m.termination.stalled(m.nit) or self.long_searches >= self.next_diagnosis

    cdef Reason explain(self, Minimizer m) noexcept nogil:
        return m.termination.explain(m.line, self.diagnosis.blocked, self.blames_gradient(m))

    cdef bint blames_gradient(self, Minimizer m) noexcept nogil:
        return self.diagnosis.mismatch and m.source.points == 0 and not self.excused

    cdef bint tries(self, Minimizer m, Remedy remedy) noexcept nogil:
        """Whether the remedy is still open. It is not, afterwards."""
        if m.line.f < self.tried_at - CLEAR_OF_NOISE * m.noise.allowance():
            self.tried = 0
        if self.tried & remedy:
            return False
        self.tried, self.tried_at = self.tried | remedy, m.line.f
        return True

    cdef Phase vouch(self, Minimizer m) noexcept nogil:
        """The method's model says that x is the minimum. Evaluations check that if they add little
        to the run, or if there is cause for doubt: the model has been found wrong before, the
        units were far off, or the run has never broken a symmetry."""
        cdef double n = m.reduction.total(m.space.n), cost = EXAMINATION_CALLS + 4 * n
        if m.line.differenced:
            cost += n * n / 2
        if cost > (m.termination.maxfun - m.nfev) / 4:
            return m.stop(GTOL)
        if not m.line.differenced:
            if self.scale_measured and m.scale.has_units and n <= FEW_VARIABLES:
                return self.begin_examination(m, DECREMENT_LEFT)
        elif cost <= CHEAP_CHECK * m.nfev or self.examination.has_found_lower:
            self.stuck = True
            return CHOOSE_REMEDY
        elif n <= FEW_VARIABLES and self.examination.finds_twins(m.last_curvature):
            return self.begin_examination(m, SYMMETRY)
        return m.stop(GTOL)

    cdef Phase run(self, Minimizer m, Phase phase) noexcept nogil:
        if phase == START_FAILED:
            return self.start_failed(m)
        if phase == SEARCH_FAILED:
            return self.search_failed(m)
        if phase == LEAVE_LINE:
            return self.leave_line(m)
        if phase == RESUME:
            return self.resume(m)
        if phase == CHOOSE_REMEDY:
            return self.choose_remedy(m)
        if phase == RESCALE:
            return self.rescale(m)
        if phase == EQUILIBRATE:
            return self.equilibrate(m)
        if phase == EXAMINE:
            return self.examine(m)
        if phase == READ_FINDING:
            return self.read_finding(m)
        if phase == OPEN_DIAGNOSIS:
            return self.open_diagnosis(m)
        if phase == DIAGNOSE:
            return self.diagnose(m)
        return self.stop(m)

    cdef Phase start_failed(self, Minimizer m) noexcept nogil:
        """f or its slope may be singular on a bound, and a start is easily clipped onto one."""
        if (m.line.box is None or m.nfev + 1 + m.source.points * m.space.n > m.termination.maxfun
                or m.reduction.agreed != NO_SIGNAL or not m.line.move_inside()):
            return m.stop(NOT_FINITE)
        return m.ask(VALUE, START)

    # Leaving a line

    cdef Phase search_failed(self, Minimizer m) noexcept nogil:
        """Near the tolerance, rounding errors alone may stand in the way. Moving to the farthest
        point that f cannot tell from this one draws them anew. A gtol of 0 asks for that too."""
        cdef double farthest = (<Search>m.search).farthest
        if (m.best.f < INFINITY or farthest == 0 or self.level_moves >= MOST_LEVEL_MOVES
                or m.termination.verifies or m.line.differenced
                or 0 < NEAR_MISS * m.termination.threshold(m.line.f) <= m.line.largest):
            return m.leave_line(FAILED_SEARCH)
        self.level_moves += 1
        m.line.place(farthest)
        return m.check(FAILED_SEARCH)

    cdef Phase leave_line(self, Minimizer m) noexcept nogil:
        """Leave by way of the lowest trial, if that is below the iterate."""
        if m.best.f == INFINITY:
            if m.outcome == FAILED_SEARCH:
                m.line.forget_step()
                if m.kind == STEEPEST:  # another restart would only repeat it
                    self.failures = MOST_FAILURES
            return RESUME
        m.line.revisit(m.best.step, m.best.f)
        if not m.best.has_gradient:
            return m.ask(GRADIENT, READ_GRADIENT)
        m.examine(m.best.f, NAN, m.line.lent(LOWEST_GRADIENT),
                  m.scale.largest(m.line.masked(m.line.lent(LOWEST_GRADIENT))) if m.scale.has_units else 0)
        return ACCEPT

    cdef Phase resume(self, Minimizer m) noexcept nogil:
        """Go on from the iterate, without the step that led there."""
        if m.outcome == LAST_STEP:
            return FINISH
        self.idle_starts, self.idle_at = self.idle_starts + 1 if m.nit == self.idle_at else 0, m.nit
        if self.idle_starts > MOST_IDLE_STARTS:
            return m.stop(self.explain(m))
        if m.outcome == COARSE_GRADIENT:
            return m.retake_gradient(False)
        if m.outcome == NEW_CURVATURE or m.scale.in_doubt:
            return RESCALE
        if m.outcome == NEWTON_STEP and m.line.differenced and self.examination.converges:
            return self.begin_examination(m, DECREMENT_LEFT)
        if self.is_needed(m):
            self.next_diagnosis = 2 * self.long_searches + LONG_SEARCHES
            self.stuck = m.termination.stalled(m.nit)
            return CHOOSE_REMEDY if self.stuck or m.line.differenced else OPEN_DIAGNOSIS
        if m.outcome != FAILED_SEARCH:
            return m.follow(m.direction.begin())

        cdef bint escaping = (<Search>m.search).runaway or m.termination.saw_minus_infinity
        if escaping and m.termination.unbounded(m.line):
            return m.stop(UNBOUNDED)
        if m.kind == STEEPEST and m.termination.reduction_test.holds_at_kink(<Search>m.search):
            return m.stop(FTOL)
        self.failures += 1
        if self.failures < MOST_FAILURES and not m.line.differenced:
            return m.follow(m.direction.restart())
        self.stuck = True
        return CHOOSE_REMEDY

    cdef Phase choose_remedy(self, Minimizer m) noexcept nogil:
        cdef bint differenced = m.line.differenced
        if differenced and not m.noise.is_measured():
            return self.begin_examination(m, NOISE)
        if differenced and m.accuracy.curvature == NULL and self.tries(m, CENTRAL_DIFFERENCES):
            return m.retake_gradient(True)
        if not differenced and self.tries(m, GRADIENT_CHECK):
            return OPEN_DIAGNOSIS
        if m.scale.sizes != NULL and self.tries(m, NEW_SCALE):
            return RESCALE
        if self.explain(m) == BAD_GRADIENT:
            return self.begin_examination(m, COST_OF_MISMATCH)
        if differenced and self.tries(m, NEWTON_MODEL):
            return self.begin_examination(m, DECREMENT_LEFT)
        if self.tries(m, GRADIENT_CHECK):
            return OPEN_DIAGNOSIS
        if (m.termination.accepts_decrement() and self.explain(m) == PRECISION
                and self.tries(m, NEWTON_MODEL)):
            return self.begin_examination(m, DECREMENT_LEFT)
        return m.stop(self.explain(m))

    # Measuring the scale

    cdef Phase rescale(self, Minimizer m) noexcept nogil:
        m.line.stay()
        if m.accuracy.curvature != NULL:
            self.scale_measured = m.nit > 0 or m.converging
            return self.use_scale(
                m, m.scale.propose_from_curvature(m.accuracy.curvature, m.line.lend(UNIT_FACTORS)))
        if m.source.adaptive:
            return m.retake_gradient(True)
        self.equilibration.start(True)
        return m.ask(PROBE_VALUE_AND_GRADIENT, EQUILIBRATE)

    cdef Phase equilibrate(self, Minimizer m) noexcept nogil:
        m.best.note_probe(m.gradient)
        if self.equilibration.read(m.gradient, m.noise.allowance()):
            return m.ask(PROBE_VALUE_AND_GRADIENT, EQUILIBRATE)
        self.scale_measured = True
        return self.use_scale(m, self.equilibration.changes and m.scale.adapts)

    cdef Phase use_scale(self, Minimizer m, bint changes) noexcept nogil:
        """The factors of the units are lent."""
        if changes:
            m.change_units(m.line.lent(UNIT_FACTORS))
            self.note_success()
            m.termination.note_progress(m.nit)
        m.line.set_curvature(m.scale.curvature)
        return CHOOSE_REMEDY if self.stuck else m.follow(m.direction.begin())

    # Measuring the noise and the decrement

    cdef Phase begin_examination(self, Minimizer m, Question question) noexcept nogil:
        return self.after_probe(m, self.examination.begin(
            question, m.last_curvature, m.termination.verifies and m.passes_gtol()))

    cdef Phase examine(self, Minimizer m) noexcept nogil:
        m.best.note_probe(m.gradient)
        return self.after_probe(m, self.examination.procedure.resume(m.gradient))

    cdef Phase after_probe(self, Minimizer m, bint another) noexcept nogil:
        return m.ask_for_probe(self.examination.procedure, EXAMINE) if another else READ_FINDING

    cdef Phase read_finding(self, Minimizer m) noexcept nogil:
        cdef double assumed = m.noise.level(m.line.f)
        self.examination.conclude()
        m.reduction.settle()
        if m.reduction.agreed == FAILED:
            return m.stop(EXCEPTION)
        if self.examination.question == COST_OF_MISMATCH:
            self.excused = self.examination.at_minimum
            return m.stop(self.explain(m))
        if self.examination.question == NOISE:
            if m.noise.measured <= NEW_NOISE * assumed:
                return CHOOSE_REMEDY
            self.note_success()
            return m.retake_gradient(True)
        if self.examination.found_lower and m.nit >= m.termination.maxiter:
            return m.stop(MAXITER)
        if self.examination.found_lower:
            self.tried &= ~NEWTON_MODEL
            return m.take_newton_step()
        if self.examination.at_minimum and m.termination.accepts_decrement():
            return m.stop(GTOL if m.passes_gtol() else DECREMENT)
        return m.stop(PRECISION) if self.examination.at_minimum else CHOOSE_REMEDY

    # Checking the gradient

    cdef Phase open_diagnosis(self, Minimizer m) noexcept nogil:
        """Compare differences of f with the gradient, along the steepest descent."""
        m.direction.forget()
        m.direction.begin()
        cdef double size = m.space.norm(m.line.v.x, INFINITY) or 1
        cdef double step = DIAGNOSIS_STEP * size / m.space.norm(m.line.v.d, INFINITY)
        if not (m.line.origin.slope < 0 and 0 < step < INFINITY):
            return CHOOSE_REMEDY
        self.diagnosed_length = m.scale.length(2)
        m.start_search(self.diagnosis, step)
        self.diagnosis.configure(m.noise.level(m.line.f), m.line.box is not None)
        m.line.place(self.diagnosis.step)
        return m.ask(VALUE, DIAGNOSE)

    cdef Phase diagnose(self, Minimizer m) noexcept nogil:
        """Go on if the gradient is sound, unless the run is stuck and f leads nowhere better."""
        m.best.note_trial(m.gradient)
        if self.diagnosis.update(m.line.trial) == TRY_AGAIN:
            m.line.place(self.diagnosis.step)
            return m.ask(VALUE, DIAGNOSE)
        cdef bint gains = (self.diagnosis.falls and m.best.f < m.best.least_f
                           and not m.termination.unbounded(m.line))
        if self.blames_gradient(m) or self.stuck and not gains:
            m.best.keep_trial()
            self.stuck = True
            self.tries(m, GRADIENT_CHECK)
            return CHOOSE_REMEDY
        self.tried &= ~GRADIENT_CHECK
        return m.leave_line(OTHER_STEP)

    cdef Phase stop(self, Minimizer m) noexcept nogil:
        """End the run, wherever it stands."""
        if m.reduction.agreed == FAILED:
            return FINISH
        if m.request == GRADIENT and m.best.f < INFINITY and not m.best.has_gradient:
            # The lowest point's gradient is out of reach: keep the point, and say so with NaN.
            m.line.commit_without_gradient(m.best.step, m.best.f)
            return FINISH
        return m.leave_line(LAST_STEP)
