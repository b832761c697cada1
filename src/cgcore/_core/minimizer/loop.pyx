"""The one loop of every method. It never calls the objective: it returns a request, and is told
the answer.

Each phase is a function that returns the next, and none calls another. An ordinary iteration is
DIRECTION, OPEN_SEARCH, SEARCH, ACCEPT, TEST and MOVE, in the order of this file. The phases of a
run in trouble are in remedies.pyx.
Every branch depends on reduced sums alone, so all MPI ranks take the same one.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from cgcore._core.directions.direction cimport (
    PREDICTED, STEEPEST, Direction, GradientNorms, Preconditioner
)
from cgcore._core.directions.short cimport Short
from cgcore._core.iterate cimport ACCEPTED_GRADIENT, LOWEST_GRADIENT, PREVIOUS, UNIT_FACTORS, Line
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.space cimport CALLBACK_STOP, FAILED, NO_SIGNAL, OUT_OF_TIME
from cgcore._core.minimizer.differences cimport Differences, Order, Scheme
from cgcore._core.minimizer.final_step cimport FinalStep
from cgcore._core.minimizer.inverse cimport Inverse, allows_probes
from cgcore._core.minimizer.phases cimport (
    ACCEPT, AT_ITERATE, CHECK_POINT, COARSE_GRADIENT, CONCLUDE, DIRECTION, DONE, FAILED_SEARCH,
    FINISH, GRADIENT, LAST_STEP, LEAVE_LINE, MEASURE, MOVE, NEW_CURVATURE, OPEN_SEARCH, OTHER_STEP,
    PROBE_GRADIENT, PROPOSE, READ_GRADIENT, READ_PROBE, RECOVER, REPORT, REQUEST, RESUME, SEARCH,
    START, STOP, TEST, VALUE, VALUE_AND_SLOPE, WAIT, WOLFE_STEP, Accuracy, Outcome, Phase, Source
)
from cgcore._core.minimizer.recovery cimport NO_REMEDY
from cgcore._core.minimizer.remedies cimport Remedies
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.minimizer.short_path cimport ShortPath
from cgcore._core.minimizer.stopping cimport (
    CALLBACK, DECREMENT, EXCEPTION, FTOL, GTOL, MAXFUN, MAXITER, MAXTIME, NOT_FINITE, RUNNING,
    UNBOUNDED, Reason, Termination
)
from cgcore._core.searches cimport (
    ACCEPTABLE, CLEAR_OF_NOISE, GIVE_UP, Search, SearchLimits, Verdict
)

cdef const int TRIALS_FROM_PREDICTION = 4  # After so many trials, the prediction is in doubt.
# A failed search's step is sound if it keeps at most this share of the slope.
cdef const double SOUND_SLOPE = 0.5
cdef const double LOOSE_SEARCH = 0.5  # From this c2 on, a slope inferred from values will do.
# Above this, central differences give way to forward ones.
cdef const double AMPLE_RESOLUTION = 100
# A search lengthens its trial by at most this factor.
cdef const double FARTHEST_EXTRAPOLATION = 100
cdef const double NEAR_MISS = 1e4  # A gradient within this factor of gtol has nearly passed.
cdef const double EXTREME = 1e50  # Past a slope, step or gradient this large, x may overflow.


@cython.final
cdef class Minimizer(RunState):
    def __init__(self, Line line, Direction direction, Preconditioner precond, Search regular,
                 Search opening, Termination termination, double max_step, int most_trials,
                 double noise, bint nonmonotone, bint keeps_near, bint is_plain, hess_inv,
                 log):
        """`is_plain` says that no option stands in the way of the short path."""
        RunState.__init__(self, line, direction, termination, max_step, noise, nonmonotone,
                          keeps_near)
        self.regular, self.opening, self.most_trials = regular, opening, most_trials
        direction.attach(line, precond)
        self.remedies = Remedies(self, log)
        if is_plain and isinstance(direction, Short):
            self.short_path = ShortPath(direction, regular)
        if hess_inv == "memory":
            self.final_step = FinalStep(self.scale)
        elif hess_inv == "differences":
            self.inverse = Inverse(self.remedies.verification.hessian, self.remedies.noise_table)
        if (termination.verifies or self.inverse is not None) and (
                not self.remedies.verification.make_room()):
            raise self.reduction.take_error()

    # What the driver and the objectives call

    cdef Source use_differences(self, Scheme scheme, absolute, relative) except *:
        """Return what to `describe` for an objective that gives values alone."""
        if self.differences is None:
            self.differences = Differences(self.limit, self.noise, self.termination)
        return self.differences.configure(scheme, absolute, relative)

    cdef int reserve_everything(self) except -1:
        """Allocate now what a run would allocate only if it came to need it."""
        if not (self.best.kept != NULL or self.best.make_room()):
            raise MemoryError
        if not self.remedies.verification.make_room():
            raise self.reduction.take_error()
        return 0

    cdef void describe(self, Source source) noexcept nogil:
        """Say what the objective gives, before `start` or else before `renew_request`."""
        self.start_owed_search()
        self.source = source
        self.accuracy, self.last_curvature = Accuracy(0, INFINITY, NULL, 0, False, False), NULL
        self.line.set_differenced(source.inexact)
        if source.points:
            self.differences.forget()

    cdef void renew_request(self) noexcept nogil:
        """Another objective takes over, and user code may have overwritten the point."""
        self.write_point(self.line.v.point)
        if self.request == GRADIENT and self.source.points:
            self.run(self.begin_differences(self.line.trial.f))

    cdef void write_point(self, double *out) noexcept nogil:
        """Write the point of the request, in the user's units."""
        if self.open_points() == 0:
            self.line.write(out)
            self.scale.export(out, out)
        elif not self.is_complex():
            self.differences.write_point(0, out)

    cdef void start(self, const double *x0, bint keep_memory, bint watched) noexcept nogil:
        """Only here does a run forget the last. Each part resets all that it has learnt."""
        cdef bint is_warm = keep_memory and self.reason in (GTOL, DECREMENT)
        self.remedies.start(self, keep_memory, is_warm)
        self.nit = self.nfev = self.njev = 0
        self.kind, self.last_curvature, self.gnorm = STEEPEST, NULL, NAN
        if self.short_path is not None:
            self.short_path.unload()
        self.accuracy = Accuracy(0, INFINITY, NULL, 0, False, False)
        self.reason, self.outcome, self.watched, self.reported = RUNNING, OTHER_STEP, watched, -1
        self.reduction.start()
        self.direction.start(keep_memory)
        self.regular.forget()
        self.noise.start()
        self.recovery.start()
        self.forecast.start(self.termination.fatol)
        self.best.start()
        self.scale.start(keep_memory)
        self.space.copy(x0, self.line.v.x)
        if self.line.box is not None:
            self.line.box.clip(self.line.v.x)
        self.scale.divide(self.line.v.x, self.line.v.x)
        self.line.start(keep_memory)
        self.limit.start(keep_memory)
        self.write_point(self.line.v.point)
        self.termination.start()
        if self.final_step is not None:
            self.final_step.forget()
        if self.inverse is not None:
            self.inverse.forget()
        self.guesses_scale = (self.scale.adapts and self.termination.accepts_decrement()
                              and not keep_memory)
        self.is_proposed = self.wants_curvature = self.extreme = False
        self.is_fresh = True
        self.request, self.reader = VALUE, START
        if self.reduction.agreed == FAILED:
            self.run(self.stop(EXCEPTION))
        elif self.termination.maxfun < 1:
            self.run(self.stop(MAXFUN))

    cdef void tell(self, double f, double slope, const double *gradient) noexcept nogil:
        """Answer the request in hand. `gradient` may be NULL, and is not read after this call."""
        if self.request == REPORT:
            self.run(self.after_report)
        elif self.open_points():
            self.tell_values(&f, 1)
        elif self.source.points and self.request != VALUE and isfinite(f):
            self.run(self.begin_differences(f))
        elif self.short_path is not None and self.reader == SEARCH:
            self.tell_short_path(f, gradient)
        else:
            self.run(self.take_answer(f, slope, gradient))

    cdef void tell_short_path(self, double f, const double *gradient) noexcept nogil:
        cdef bint is_measured = gradient != NULL and not self.remedies.is_in_trouble(self)
        cdef Phase phase = self.short_path.iterate(self, f, gradient) if is_measured else SEARCH
        if phase == SEARCH:
            self.start_owed_search()
            self.gradient = NULL
            if not (is_measured and self.short_path.records_rise(self, f)):
                phase = self.take_answer(f, NAN, gradient)
            self.run(phase)
            return
        if self.final_step is not None:
            self.final_step.forget()
        if self.watched:
            self.gnorm, self.distance = self.line.largest, self.short_path.moved
            self.run(self.report(phase))
        elif (phase != REQUEST or self.nfev + 1 > self.termination.maxfun
              or self.termination.deadline < INFINITY or self.extreme):
            self.run(phase)

    cdef void start_owed_search(self) noexcept nogil:
        if self.short_path is not None and self.short_path.owes_search:
            self.short_path.note_search()
            self.start_search(self.regular, 1)

    cdef void tell_values(self, const double *values, Py_ssize_t count) noexcept nogil:
        """Answer some or all of the `open_points`."""
        self.run(self.follow_differences(
            self.differences.read(values, count, self.termination.maxfun - self.nfev)))

    cdef Summary summarise(self) noexcept nogil:
        return Summary(self.reason, self.line.f, self.termination.spent + self.nit, self.nfev,
                       self.njev, self.direction.restarts,
                       -1 if self.inverse is None else self.inverse.loose)

    cdef void write_solution(self, double *x, double *g, double *hess_inv) noexcept nogil:
        """Write the arrays of a finished run in the user's units, leaving out any that is NULL."""
        cdef Py_ssize_t i
        if x != NULL:
            self.scale.export(self.line.v.x, x)
        if g != NULL:
            self.scale.divide(self.line.v.g, g)
            for i in range(self.space.n if self.source.points and self.line.box is not None else 0):
                if lower_bound(self.space.box, i) == upper_bound(self.space.box, i):
                    g[i] = NAN  # No difference fits between equal bounds.
        if hess_inv != NULL:
            self.inverse.write(hess_inv)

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
            elif phase == PROPOSE:
                phase = self.remedies.propose(self)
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
            elif phase == LEAVE_LINE:
                phase = self.go_to_lowest()
            elif phase == RESUME:
                phase = self.remedies.resume(self)
            elif phase == RECOVER:
                phase = self.remedies.recover(self)
            elif phase == MEASURE:
                phase = self.remedies.measure(self, self.gradient)
            elif phase == CONCLUDE:
                phase = self.remedies.conclude(self)
            elif phase == STOP:
                phase = self.wind_up()
            else:
                phase = self.finish()

    # The phases of an ordinary run

    cdef Phase read_start(self) noexcept nogil:
        self.line.set_start(self.told_f, self.gradient if self.line.trial.f == INFINITY else NULL)
        self.best.note_start(self.told_f)
        return AT_ITERATE

    cdef Phase read_iterate(self) noexcept nogil:
        """Read an answer at x itself: the start, or a gradient that was taken again."""
        if self.line.trial.f == INFINITY:
            return self.start_failed() if isnan(self.line.gg) else self.stop(NOT_FINITE)
        if self.gradient == NULL:
            return self.ask(GRADIENT, AT_ITERATE)
        self.passes = self.termination.passes(self.line, self.gradient)
        if self.accuracy.curvature != NULL and (self.is_proposed or self.scale.in_doubt):
            self.outcome = NEW_CURVATURE
        self.wants_curvature = False
        return TEST

    cdef Phase choose_direction(self) noexcept nogil:
        return self.follow(self.direction.advance(self.gradient))

    cdef Phase read_probe(self) noexcept nogil:
        if self.line.trial.f == INFINITY:
            self.gradient = NULL
        return self.follow(self.direction.probed(self.gradient))

    cdef Phase open_search(self) noexcept nogil:
        cdef double step = self.line.step
        cdef GradientNorms g
        if self.short_path is not None:
            self.short_path.unload()
        if self.termination.is_last(self.nit):
            return self.stop(MAXITER)
        if self.kind != STEEPEST:
            if (self.termination.reduction_test.holds(self.expected())
                    and self.succeeds(False, True)):
                return STOP
            if self.line.trial_step == PREVIOUS and isnan(self.line.length):
                self.line.measure_length()
            step = self.line.choose_step(step, self.line.length)
        self.limit.apply(step)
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
        if self.kind == STEEPEST or step > self.line.near:
            self.start_search(self.opening, step)
        else:
            self.start_search(self.regular, step)
        if self.is_lost_in_noise():
            return self.leave_line(FAILED_SEARCH)
        step = self.limit.own_step((<Search>self.search).step)
        if step != self.line.step:
            self.line.place(step)
        return self.ask_for_trial()

    cdef Phase judge_trial(self) noexcept nogil:
        """Accept line.trial, try another, or give up on this line."""
        cdef Verdict verdict = ACCEPTABLE
        if (<Search>self.search).step > self.line.near:  # Some rank has stopped short of it.
            self.start_search(self.opening, self.first_step)
            self.line.place((<Search>self.search).step)
            return self.ask_for_trial()
        if self.request == VALUE and (<Search>self.search).needs_slope:
            self.line.infer_slope()
        if not self.ends_search(<Search>self.search):
            if self.limit.is_on:
                self.update_limit(<Search>self.search)
            verdict = (<Search>self.search).update(self.line.trial)
        if verdict == ACCEPTABLE:
            return self.take_trial(WOLFE_STEP)

        self.best.note_trial(self.gradient)
        if self.kind == PREDICTED:
            if verdict == GIVE_UP or (<Search>self.search).trials >= TRIALS_FROM_PREDICTION:
                return self.leave_line(OTHER_STEP)
        elif self.noise.learns_from((<Search>self.search).scatter):
            return self.leave_line(OTHER_STEP)
        elif verdict == GIVE_UP or self.is_lost_in_noise():
            return self.search_failed()
        self.line.place((<Search>self.search).step)
        return self.ask_for_trial()

    cdef Phase check_point(self) noexcept nogil:
        """Take a point that is no trial of the search, unless it lies higher."""
        if self.descends(<Search>self.search):
            return self.take_trial(OTHER_STEP)
        self.best.note_trial(self.gradient)
        return self.leave_line(self.if_higher)

    cdef Phase read_gradient(self) noexcept nogil:
        """Read the gradient of a point that was chosen by its value."""
        if self.line.trial.f < INFINITY:
            return ACCEPT
        self.best.discard_trial()
        return SEARCH if self.outcome == WOLFE_STEP else LEAVE_LINE

    cdef Phase accept_step(self) noexcept nogil:
        self.passes = self.termination.passes(self.line, self.gradient)
        # Without this, ecg can end further from the minimum of a float32 function.
        if (self.outcome == FAILED_SEARCH
                and fabs(self.line.trial.slope) <= -SOUND_SLOPE * self.line.origin.slope):
            self.outcome = WOLFE_STEP
        # At the cap, the run only goes to its best point.
        if not self.termination.is_last(self.nit):
            self.nit += self.outcome != LAST_STEP or self.passes or self.reason == DECREMENT
        self.limit.note_step()
        self.best.before_move()
        self.line.note_step()
        return TEST

    cdef Phase test_iterate(self) noexcept nogil:
        """Make line.trial the iterate, apply the stopping tests, and show it to any watchers."""
        self.line.accept()
        self.regular.remember(self.line.f)
        self.forecast.note_iterate(self.line.f, self.nit)
        if self.termination.verifies or self.nit == 0 or self.line.differenced:
            self.scale.sample(self.gradient, self.nit)
        cdef Reason reason = self.termination.after_step(self.line, self.nit, self.noise)
        cdef bint has_stopped = (
            self.outcome == WOLFE_STEP and self.termination.holds_ftol(self.line))
        cdef bint coarse = self.source.adaptive and self.accuracy.forward
        cdef double error = self.accuracy.error + (self.line.largest if coarse else 0)
        cdef bint is_small = self.passes and (
            not coarse if self.termination.verifies
            else error <= self.termination.threshold(self.line.f))
        if self.accuracy.new_scale and self.outcome != LAST_STEP:
            self.outcome = NEW_CURVATURE
        self.is_proposed = False
        if (is_small or has_stopped) and self.succeeds(
                is_small and not self.termination.verifies, has_stopped):
            self.outcome = LAST_STEP
        elif self.outcome == LAST_STEP:
            pass
        elif is_small and reason != UNBOUNDED:
            self.is_proposed = True
        elif reason != RUNNING:
            self.reason, self.outcome = reason, LAST_STEP
        elif self.passes and coarse:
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
        return self.report(MOVE)

    cdef Phase report(self, Phase next_phase) noexcept nogil:
        self.reduction.expect_signals()
        self.request, self.reported, self.after_report = REPORT, self.nit, next_phase
        return WAIT

    cdef Phase move(self) noexcept nogil:
        """After an ordinary step, the vectors move within the passes of the next direction."""
        cdef bint goes_on = self.outcome == WOLFE_STEP and not (
            self.remedies.is_in_trouble(self) or self.scale.in_doubt or self.line.largest == 0)
        if self.final_step is not None and self.line.step != 0:
            if goes_on and not (self.termination.verifies
                                or self.termination.reduction_test.short_steps):
                self.final_step.forget()
            else:
                self.final_step.record(self.gradient, goes_on)
        if goes_on:
            self.recovery.note_success()
            self.termination.note_minus_infinity(False)
            return DIRECTION
        self.line.commit(self.gradient)
        if self.is_fresh:
            self.limit.choose_floor()
        if self.is_fresh and self.outcome == OTHER_STEP and self.guesses_scale:
            if self.scale.propose_from_start(self.line.lend(UNIT_FACTORS)):
                self.change_units(self.line.lent(UNIT_FACTORS))
        self.is_fresh = False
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
        if self.nfev + cost > self.termination.maxfun or (
                self.source.points and self.differences.capped):
            return self.stop(MAXFUN)
        if self.wanted == GRADIENT and self.source.points:
            return self.begin_differences(self.line.trial.f)
        if self.scale.has_units:
            self.write_point(self.line.v.point)
        if self.overflows():
            self.read_answer(NAN, NAN, NULL, 0)
            return self.reader
        return WAIT

    # Finite differences turn a request for a slope or a gradient into several for values.

    cdef Phase begin_differences(self, double f) noexcept nogil:
        cdef Order order = Order(f, self.request == VALUE_AND_SLOPE, self.source.points == 2,
                                 self.wants_curvature)
        return self.follow_differences(
            self.differences.begin(order, self.termination.maxfun - self.nfev))

    cdef Phase follow_differences(self, bint wants_point) noexcept nogil:
        cdef double f = self.differences.order.f
        if wants_point and self.termination.out_of_time():
            self.differences.abandon()
            return self.stop(MAXTIME)
        if wants_point:
            self.write_point(self.line.v.point)
            return WAIT
        if self.request == VALUE_AND_SLOPE:
            return self.take_answer(f, self.differences.slope, NULL)
        if self.differences.gradient == NULL:
            return self.stop(MAXFUN)
        self.njev += 1
        self.note_accuracy(self.differences.accuracy)
        return self.take_answer(f, NAN, self.differences.gradient)

    cdef void note_accuracy(self, Accuracy accuracy) noexcept nogil:
        """The accuracy of a gradient by differences decides whether the next ones are central."""
        if accuracy.curvature != NULL:
            self.last_curvature = accuracy.curvature
            self.noise.set_terms(accuracy.terms)
        if self.request != GRADIENT:
            return
        self.accuracy = accuracy
        # In a narrow valley, the errors of forward differences slow a run long before they show
        # in the gradient. Without this, NIST's sums of three exponentials take thrice the steps.
        if self.source.adaptive and (accuracy.resolution < 1 or self.remedies.has_reviewed(self)):
            self.source.points = 2
        elif self.source.adaptive and accuracy.resolution > AMPLE_RESOLUTION and self.line.step:
            self.source.points = 1

    # The phases that leave a line without an ordinary step, or end the run

    cdef Phase start_failed(self) noexcept nogil:
        """f or its slope may be singular on a bound, and a start is easily clipped onto one."""
        if (self.line.box is None or self.reduction.agreed != NO_SIGNAL
                or self.nfev + 1 + self.source.points * self.space.n > self.termination.maxfun):
            return self.stop(NOT_FINITE)
        if self.best.weigh_failed_start() and self.line.move_inside():
            return self.ask(VALUE, START)
        return self.stop(NOT_FINITE)

    cdef Phase search_failed(self) noexcept nogil:
        """Near the tolerance, rounding errors alone may stand in the way. Moving to the farthest
        point that f cannot tell from this one draws them anew. A gtol of 0 asks for that too."""
        cdef double farthest = (<Search>self.search).farthest
        # Without such moves, one more CUTEst problem is unsolved.
        if (self.best.f < INFINITY or farthest == 0
                or self.termination.verifies or self.line.differenced
                or 0 < NEAR_MISS * self.termination.threshold(self.line.f) <= self.line.largest
                or not self.recovery.allows_level_move()):
            return self.leave_line(FAILED_SEARCH)
        self.line.place(farthest)
        return self.check(FAILED_SEARCH)

    cdef Phase go_to_lowest(self) noexcept nogil:
        """Leave by way of the lowest trial, if that is below the iterate."""
        if self.best.f == INFINITY:
            if self.outcome == FAILED_SEARCH:
                self.line.forget_step()
                self.recovery.note_failure(self.kind == STEEPEST)
            return RESUME
        if self.outcome == FAILED_SEARCH:
            self.recovery.note_failure(False)
        self.line.revisit(self.best.step, self.best.f)
        if not self.best.has_gradient:
            return self.ask(GRADIENT, READ_GRADIENT)
        cdef const double *gradient = self.line.lent(LOWEST_GRADIENT)
        self.read_answer(self.best.f, NAN, gradient,
                         self.scale.has_units and self.scale.largest(self.line.masked(gradient)))
        return ACCEPT

    cdef Phase wind_up(self) noexcept nogil:
        """End the run, wherever it stands."""
        if self.reduction.agreed == FAILED:
            return FINISH
        if self.request == GRADIENT and self.best.f < INFINITY and not self.best.has_gradient:
            # The lowest point's gradient is out of reach: keep the point, and say so with NaN.
            self.line.commit_without_gradient(self.best.step, self.best.f)
            return FINISH
        return self.leave_line(LAST_STEP)

    cdef Phase finish(self) noexcept nogil:
        self.reduction.settle()
        if self.reduction.agreed >= CALLBACK_STOP:
            self.reason = EXCEPTION if self.reduction.agreed == FAILED else CALLBACK
        self.request = DONE
        if self.inverse is not None and self.inverse.reason != RUNNING:
            # Whatever has ended its probes, short of an exception, the run's own verdict stands.
            self.inverse.return_to_answer()
            if self.reason != EXCEPTION:
                self.reason = self.inverse.reason
            return WAIT
        cdef bint is_verified = self.reason == DECREMENT
        if self.reason != GTOL and self.reason != FTOL and self.reason != DECREMENT:
            self.best.restore()
        self.gnorm = self.line.largest
        if self.reason != GTOL or self.termination.norm != INFINITY:
            self.gnorm = self.termination.norm_of(self.line.v.g)
        if isnan(self.line.gg):  # No gradient was ever complete.
            self.gnorm = NAN
        # Programs may look for GTOL, which has always named a verified point with such a gradient.
        if is_verified and self.termination.verifies and (
                max(self.gnorm, self.accuracy.error) <= self.termination.scaled_gtol(self.line.f)):
            self.reason = GTOL
        if self.inverse is None or not allows_probes(self.reason, self.termination.verifies):
            return WAIT
        return self.remedies.begin(self, NO_REMEDY, self.inverse, self.inverse.start(
            self.reason, self.last_curvature,
            is_verified and self.remedies.verification.has_whole_hessian()))

    # What the phases share

    cdef Phase ask_for_trial(self) noexcept nogil:
        """A slope by differences costs a call. A loose search can infer it from the value, which
        turns Wolfe's conditions into Goldstein's."""
        cdef bint needs_slope = (<Search>self.search).needs_slope and not (
            self.source.adaptive and (<Search>self.search).c2 >= LOOSE_SEARCH
            and self.promise() > CLEAR_OF_NOISE * self.noise.level(self.line.f))
        return self.ask(VALUE_AND_SLOPE if needs_slope else VALUE, SEARCH)

    cdef Phase take_trial(self, Outcome outcome) noexcept nogil:
        if self.best.f < self.line.trial.f - (<Search>self.search).noise:
            return self.leave_line(OTHER_STEP)
        self.outcome = outcome
        if self.gradient != NULL:
            return ACCEPT
        self.best.note_trial(NULL)
        return self.ask(GRADIENT, READ_GRADIENT)

    cdef Phase take_answer(self, double f, double slope, const double *gradient) noexcept nogil:
        """Scale an answer that is in the user's units, and read it."""
        cdef double user_largest = 0
        if self.request == GRADIENT and gradient != NULL:
            f = self.line.trial.f
        if gradient != NULL and self.scale.has_units:
            user_largest = self.space.local_largest(self.line.masked(gradient))
            self.scale.multiply(gradient, self.line.scratch())
            gradient = self.line.scratch()
        self.read_answer(f, slope, gradient, user_largest)
        return self.stop(EXCEPTION) if self.reduction.agreed == FAILED else self.reader

    cdef void read_answer(self, double f, double slope, const double *gradient,
                          double user_largest) noexcept nogil:
        """Set line.trial from an answer, in one round of sums. `user_largest` is this rank's
        max|g| in the user's units, if the variables are scaled."""
        if self.termination.out_of_time():
            self.reduction.signal(OUT_OF_TIME)
        self.reduction.clear()
        self.reduction.maxima.f, self.reduction.maxima.minus_f = f, -f
        if gradient != NULL:
            self.direction.measure(gradient)
        if self.scale.has_units:
            self.reduction.maxima.largest = user_largest
        self.reduction.maxima.rate = self.limit.rate
        self.reduction.reduce()
        if self.limit.is_pending:
            self.limit.settle(self.reduction.maxima.rate)
        self.told_f, self.gradient = self.reduction.maxima.f, gradient
        if self.reduction.maxima.minus_f == INFINITY:
            self.termination.note_minus_infinity(True)
            self.told_f = -INFINITY
        if self.request != PROBE_GRADIENT:
            self.noise.note_value(self.told_f)
        if gradient != NULL:
            self.line.read_products()
            self.direction.read()
        self.line.record(self.told_f, slope, self.request == VALUE_AND_SLOPE, gradient != NULL)
        if self.line.trial.f == INFINITY:
            self.termination.reduction_test.note_not_finite()
            if gradient != NULL and self.request != PROBE_GRADIENT and not self.is_fresh:
                self.best.note_overflow(self.told_f, gradient)

    cdef void start_search(self, Search search, double step) noexcept nogil:
        self.longest = self.longest_step()
        cdef SearchLimits limits = SearchLimits(
            min(self.longest, self.line.near), self.noise.allowance(), self.noise.ceiling(),
            self.most_trials)
        self.search, self.first_step = <void *>search, step
        self.remedies.note_search(-step * self.line.origin.slope)
        search.start(&self.line.origin, step, &limits)

    cdef void update_limit(self, Search search) noexcept nogil:
        """A bound on the step limit will not do if the next trial may pass it."""
        if (not self.limit.is_exact and self.line.near < FARTHEST_EXTRAPOLATION * self.line.step
                and not self.line.trial.slope >= search.c2 * search.origin.slope):
            self.limit.refine()
        search.set_limit(min(self.longest, self.line.near))

    cdef double promise(self) noexcept nogil:
        """Return the decrease that the first slope promises for the next trial."""
        return -(<Search>self.search).step * self.line.origin.slope

    cdef bint is_lost_in_noise(self) noexcept nogil:
        """Return whether the next trial could tell nothing. A search that has shrunk to the noise,
        or to the step of its forward differences, was misled by its gradient."""
        if (<Search>self.search).runaway:
            return False
        if not self.line.differenced:
            return (self.termination.verifies and (<Search>self.search).trials > 2
                    and self.promise() < self.noise.seen())
        cdef double noise = self.noise.level(self.line.f)
        cdef double move = fabs((<Search>self.search).step - self.line.trial.step)
        if (<Search>self.search).trials > 0 and self.request == VALUE:
            return self.promise() < CLEAR_OF_NOISE * noise or (
                self.source.adaptive and self.accuracy.forward and self.limit.is_on
                and move * self.limit.rate < sqrt(DBL_EPSILON))
        return self.promise() < noise and (
            self.termination.verifies and self.kind != STEEPEST or (<Search>self.search).trials > 2)

    cdef bint overflows(self) noexcept nogil:
        """Return whether the point is not finite. The pass for that waits for a large number."""
        self.extreme |= not (max(fabs(self.line.step), self.line.longest, self.line.largest,
                                 -self.line.origin.slope) < EXTREME and self.line.gg * EXTREME > 1)
        if not self.extreme or self.wanted == GRADIENT:
            return False
        return not self.space.all_finite(self.line.v.point)

    cdef bint descends(self, Search search) noexcept nogil:
        return self.line.trial.f <= max(search.ceiling, self.line.f)

    cdef bint ends_search(self, Search search) noexcept nogil:
        """Return whether the trial will do, whatever the search would say. It will if it shows the
        direction where the line minimum is, or passes the gradient test."""
        if not (self.request == VALUE_AND_SLOPE and self.descends(search)):
            return False
        if search.trials == 0 and self.direction.predicts(self.line.trial):
            return True
        return self.gradient != NULL and self.termination.passes(self.line, self.gradient)

    def carry_on(self, long long nit, long long nfev, long long njev, double start_f, double f):
        """Just after `start`, count what an earlier run has done, which has ended with that f."""
        self.termination.spend(nit)
        self.best.inherit(start_f)
        self.nfev, self.njev = nfev, njev
        if nfev >= self.termination.maxfun:
            self.line.set_start(f, NULL)
            self.run(self.stop(MAXFUN))

    @property
    def nbytes(self):
        return sum([block.nbytes for block in self.space.blocks])

    @property
    def threshold(self):
        """It is the limit of the gradient test at the iterate."""
        return self.termination.threshold(self.line.f)

    def summary(self):
        """Return the reason, f, nit, nfev, njev and the number of restarts."""
        cdef Summary s = self.summarise()
        return <int>s.reason, s.f, s.nit, s.nfev, s.njev, s.restarts

    def findings(self):
        return self.remedies.findings(self)
