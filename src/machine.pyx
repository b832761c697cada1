"""The one loop of every method, as a state machine that never calls the objective.

    start -> tell -> judge -+-> ask for another trial -> tell ...
                            +-> accept -> proceed -> follow the rule's direction -> tell ...
                            +-> fall_back to the lowest trial -> resume: recover, or finish

Every branch depends on reduced sums alone, so all MPI ranks take the same one.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from cgcore._core.line cimport PREVIOUS
from cgcore._core.preconditioner cimport Preconditioner
from cgcore._core.rules.rule cimport PREDICTED, PROBE, STEEPEST
from cgcore._core.searches.search cimport ACCEPT, GIVE_UP, Trial, Verdict
from cgcore._core.space cimport CALLED_OFF, CARRY_ON, FAILED, OUT_OF_TIME
from cgcore._core.stopping cimport (
    CALLBACK, EXCEPTION, FTOL, GTOL, MAXFUN, MAXTIME, NOT_FINITE, PRECISION, RUNNING, UNBOUNDED
)

cdef int TRIALS_FROM_PREDICTION = 4  # after these, the prediction itself is in doubt


@cython.final
cdef class Machine:
    def __init__(self, Line line, Rule rule, Preconditioner precond, Search regular,
                 Search opening, Stopping stopping, double max_step, double flat,
                 bint nonmonotone):
        self.space, self.line, self.rule, self.stopping = line.space, line, rule, stopping
        self.regular, self.opening, self.diagnosis = regular, opening, Diagnosis()
        self.max_step = max_step
        self.best = Best(line, nonmonotone)
        self.patience = Patience(line, self.best, flat)
        rule.attach(line, precond)
        rule.forget()

    cdef Request start(self, const double *x0, bint keep_memory) noexcept nogil:
        if not keep_memory:
            self.rule.forget()
            self.line.last_length = self.line.longest = 0
        self.regular.forget()
        self.space.raised = self.space.agreed = CARRY_ON
        self.nit = self.nfev = self.njev = self.rule.restarts = 0
        self.reason = RUNNING
        self.patience.start()
        self.diagnosis.blocked = self.diagnosis.mismatch = False
        self.line.f = self.line.gg = NAN
        self.best.start(NAN)
        self.space.copy(x0, self.line.v.x)
        self.space.fill(NAN, self.line.v.g)
        self.line.stay()
        self.line.place(0)
        self.at_iterate, self.sequel = True, BEGIN
        self.stopping.start_clock()
        self.request = VALUE
        return VALUE if self.stopping.maxfun >= 1 else self.stop(MAXFUN)

    cdef Request tell(self, double f, double slope, const double *gradient) noexcept nogil:
        """Answer the request in hand. `gradient` may be NULL, and is not read after this call."""
        if self.request == REPORT:
            return self.proceed()
        if self.request == GRADIENT and gradient != NULL:
            f = self.line.trial.f
        cdef bint finite = self.examine(f, slope, gradient)
        if self.space.agreed == FAILED:
            return self.stop(EXCEPTION)
        if self.request == PROBE_GRADIENT:
            return self.follow(self.rule.probed() if finite else self.rule.restart())

        if self.at_iterate:
            if isnan(self.line.f):
                self.line.f = self.space.maxima.f
                self.best.start(self.line.f)
                if gradient != NULL and not finite:
                    self.space.copy(gradient, self.line.v.g)
            if not finite:
                return self.stop(NOT_FINITE)
            return self.ask(GRADIENT) if gradient == NULL else self.accept(gradient)
        if self.request != GRADIENT:
            return self.judge(<Search>self.search, finite, gradient)
        if finite:
            return self.accept(gradient)
        if self.best.step == self.line.step:
            self.best.f = INFINITY
        if self.sequel == ADVANCE:
            return self.judge(<Search>self.search, False, NULL)
        return self.fall_back(self.sequel)

    cdef bint examine(self, double f, double slope, const double *gradient) noexcept nogil:
        """Set line.trial in one round of sums, and return whether it is finite."""
        if self.stopping.out_of_time():
            self.space.signal(OUT_OF_TIME)
        self.space.clear()
        self.space.maxima.f, self.space.maxima.minus_f = f, -f
        if gradient != NULL:
            self.rule.measure(gradient)
        self.space.reduce()
        f = self.space.maxima.f
        if self.space.maxima.minus_f == INFINITY:
            self.stopping.saw_minus_infinity = True
            f = self.space.maxima.f = -INFINITY
        cdef bint finite = isfinite(f) != 0
        if gradient != NULL:
            self.rule.read()
            slope = self.line.products.gd  # not finite if any entry of g or d is not
            # x has to be finite too. d'd may overflow where d does not.
            finite &= fabs(self.line.step) * min(sqrt(self.line.products.dd), DBL_MAX) < 1e300
        if gradient != NULL or self.request == VALUE_AND_SLOPE:
            finite = finite and isfinite(slope)
        self.line.trial = Trial(self.line.step, f if finite else INFINITY, slope if finite else NAN)
        return finite

    cdef Request judge(self, Search search, bint finite, const double *gradient) noexcept nogil:
        """Accept line.trial, try another, or give up on this line."""
        cdef Trial trial = self.line.trial
        cdef bint sloped = finite and self.request == VALUE_AND_SLOPE
        cdef bint descends = trial.f <= max(search.ceiling, self.line.f)
        cdef Verdict verdict = GIVE_UP
        self.sequel = BEGIN if self.checking else ADVANCE
        if self.checking:
            verdict = ACCEPT if descends else GIVE_UP
        elif search.trials == 0 and self.rule.predicts(trial) and sloped and descends:
            verdict = ACCEPT
        elif sloped and descends and gradient != NULL and self.stopping.passes(self.line, gradient):
            verdict = ACCEPT
        else:
            verdict = search.update(trial)
            self.patience.note_trial(search)

        if verdict == ACCEPT and self.best.f < trial.f - search.noise:
            return self.fall_back(BEGIN)
        if verdict == ACCEPT and gradient != NULL:
            return self.accept(gradient)
        if finite:
            self.best.note_trial(gradient)
        if verdict == ACCEPT:
            return self.ask(GRADIENT)

        if search is self.diagnosis:
            if verdict == GIVE_UP:
                return self.heed_diagnosis()
        elif self.move == PREDICTED:
            if verdict == GIVE_UP or search.trials >= TRIALS_FROM_PREDICTION:
                return self.fall_back(BEGIN)
        elif self.patience.finds_noise(search):
            return self.fall_back(BEGIN)
        elif verdict == GIVE_UP:
            return self.give_up(search)
        self.line.place(search.step)
        return self.ask(VALUE_AND_SLOPE if search.needs_slope else VALUE)

    cdef Request give_up(self, Search search) noexcept nogil:
        """Leave a failed search, perhaps for the farthest point at which f is no higher."""
        if (self.checking or self.best.f < INFINITY or search.farthest == 0
                or not self.patience.grants_redraw(self.stopping.threshold(self.line.f))):
            return self.fall_back(RECOVER)
        self.checking = True
        self.line.place(search.farthest)
        return self.ask(VALUE)

    cdef Request fall_back(self, Sequel sequel) noexcept nogil:
        """Leave this line, by way of its lowest trial if that is below the iterate."""
        self.sequel = sequel
        if self.best.f == INFINITY:
            if sequel == RECOVER:
                self.line.last_length = 0
                if self.move == STEEPEST:
                    self.patience.exhaust()
            return self.resume()
        self.line.place(self.best.step)
        if self.best.has_gradient:
            self.examine(self.best.f, NAN, self.line.spare)
            return self.accept(self.line.spare)
        self.line.trial = Trial(self.best.step, self.best.f, NAN)
        return self.ask(GRADIENT)

    cdef Request accept(self, const double *gradient) noexcept nogil:
        """Make line.trial the iterate. The vectors follow in `proceed`, in the rule's passes."""
        cdef bint passes = self.stopping.passes(self.line, gradient)
        cdef bint is_new = isnan(self.line.gg)
        if self.sequel == RECOVER and fabs(self.line.trial.slope) <= -0.5 * self.line.origin.slope:
            self.sequel = ADVANCE  # short of what the search wanted, but a sound step
        if not self.at_iterate:
            is_new = self.sequel != FINISH or passes
            self.nit += is_new
            self.best.before_move()
            self.line.last_length = fabs(self.line.step) * sqrt(self.line.products.dd)
            if self.line.last_length == INFINITY:
                self.line.last_length = 0  # unknown
            self.line.longest = max(self.line.longest, self.line.last_length)
        self.line.f = self.line.trial.f
        self.line.gg, self.line.largest = self.line.products.gg, self.line.products.largest
        self.regular.remember(self.line.f)

        cdef Reason reason = self.stopping.after_step(
            self.line, self.sequel == ADVANCE, self.nit, self.patience.noise_seen())
        if passes and self.source.coarse:
            self.sequel = REFINE if self.sequel != FINISH else FINISH
        elif passes:
            self.reason, self.sequel = GTOL, FINISH
            if self.source.error > self.stopping.threshold(self.line.f):
                self.reason = PRECISION
        elif reason != RUNNING and self.sequel != FINISH:
            self.reason, self.sequel = reason, FINISH

        self.gradient, self.at_iterate = gradient, False
        if not (self.watched and is_new):
            return self.proceed()
        self.space.copy(gradient, self.line.spare)  # a callback may call the objective
        self.gradient, self.gnorm = self.line.spare, self.line.largest
        if self.stopping.norm != INFINITY:
            self.gnorm = self.space.norm(self.gradient, self.stopping.norm)
        self.space.settled, self.request = False, REPORT
        return REPORT

    cdef Request proceed(self) noexcept nogil:
        if (self.sequel == ADVANCE and not self.stopping.stalled(self.nit)
                and not self.patience.is_suspicious()):
            self.patience.failures = 0
            self.stopping.saw_minus_infinity = False
            return self.follow(self.rule.advance(self.gradient))
        self.line.commit(self.gradient)
        return self.resume()

    cdef Request resume(self) noexcept nogil:
        """Go on from the iterate, without the step that led there."""
        if self.sequel == FINISH:
            return self.finish()
        cdef bint stalled = self.stopping.stalled(self.nit)
        if self.source.coarse and (self.sequel != BEGIN or stalled):
            self.source.coarse, self.source.points = False, 2
            self.line.stay()
            self.line.place(0)
            self.line.trial = Trial(0, self.line.f, NAN)
            self.at_iterate, self.sequel, self.patience.failures = True, BEGIN, 0
            return self.ask(GRADIENT)
        if stalled or self.patience.is_suspicious():
            self.patience.suspicion *= 2
            return self.diagnose(stalled)
        return self.recover() if self.sequel == RECOVER else self.follow(self.rule.begin())

    cdef Request recover(self) noexcept nogil:
        """A search has failed: start afresh, for as long as that gains anything."""
        cdef bint escaping = (<Search>self.search).runaway or self.stopping.saw_minus_infinity
        if escaping and self.stopping.unbounded(self.line):
            return self.stop(UNBOUNDED)
        if not self.patience.grants_restart():
            return self.diagnose(True)
        return self.follow(self.rule.restart())

    cdef Request diagnose(self, bint stuck) noexcept nogil:
        """Compare differences of f with the gradient, along the steepest descent."""
        self.stuck = stuck
        self.rule.forget()
        self.rule.begin()
        cdef double size = self.space.norm(self.line.v.x, INFINITY) or 1
        cdef double step = 1e-10 * size / self.space.norm(self.line.v.d, INFINITY)
        if not (self.line.origin.slope < 0 and 0 < step < INFINITY):
            return self.stop(self.stopping.explain(self.line, self.diagnosis))
        self.checking = False
        return self.launch(self.diagnosis, step)

    cdef Request heed_diagnosis(self) noexcept nogil:
        """Go on if the gradient is sound, unless the run is stuck and f leads nowhere better."""
        self.diagnosis.mismatch &= self.source.points == 0
        cdef bint gains = (self.diagnosis.falls and self.best.f < self.best.least_f
                           and not self.stopping.unbounded(self.line))
        if self.diagnosis.mismatch or self.stuck and not gains:
            return self.stop(self.stopping.explain(self.line, self.diagnosis))
        return self.fall_back(BEGIN)

    cdef Request follow(self, Move move) noexcept nogil:
        """Start the search along the direction that the rule has prepared."""
        self.move = move
        if move == PROBE:
            return self.ask(PROBE_GRADIENT)
        cdef double step = self.line.step
        if move != STEEPEST:
            if self.line.trial_step == PREVIOUS and isnan(self.line.length):
                self.line.length = self.space.norm(self.line.v.d, 2)
            step = self.line.choose_step(step)
        self.checking = move == PREDICTED and self.stopping.may_pass(
            self.line.origin.f, self.rule.predicted_largest, self.rule.predicted_gg)
        if not (self.checking or -INFINITY < self.line.origin.slope < 0 and 0 < step < INFINITY):
            if move == STEEPEST or self.space.agreed == FAILED:
                return self.stop(self.stopping.explain(self.line, self.diagnosis))
            return self.follow(self.rule.restart())
        if move == STEEPEST:
            return self.launch(self.opening, step)
        return self.launch(self.regular, step)

    cdef Request launch(self, Search search, double step) noexcept nogil:
        self.search = <void *>search
        self.patience.brief(search)
        if self.max_step < INFINITY:
            search.limit = self.max_step / self.space.norm(self.line.v.d, INFINITY)
        search.start(self.line.origin, step)
        step = 0 if self.checking else search.step
        if step != self.line.step:
            self.line.place(step)
        return self.ask(VALUE_AND_SLOPE if search.needs_slope and step else VALUE)

    cdef Request ask(self, Request request) noexcept nogil:
        """Make a request, unless a cap or a signal stands in its way."""
        # A trial is made only if its gradient could be afforded too.
        cdef double cost = self.source.points * self.space.n
        if request == PROBE_GRADIENT:
            cost += self.source.probes_call_fun
        elif request != GRADIENT:
            cost += 1 + (self.source.points if request == VALUE_AND_SLOPE else 0)
        if self.stopping.out_of_time():
            self.space.signal(OUT_OF_TIME)
        self.space.settle()
        if self.space.agreed >= CALLED_OFF:
            return self.stop(CALLBACK)
        self.request = request
        if self.space.agreed == OUT_OF_TIME and (request != GRADIENT or self.source.points):
            return self.stop(MAXTIME)
        return self.stop(MAXFUN) if self.nfev + cost > self.stopping.maxfun else request

    cdef Request stop(self, Reason reason) noexcept nogil:
        """End the run, wherever it stands."""
        self.reason = reason
        if self.space.agreed == FAILED:
            return self.finish()
        if self.request == GRADIENT and self.best.f < INFINITY and not self.best.has_gradient:
            # The lowest point's gradient is out of reach: keep the point, and say so with NaN.
            self.line.step, self.line.f = self.best.step, self.best.f
            self.space.fill(NAN, self.line.spare)
            self.line.commit(self.line.spare)
            return self.finish()
        return self.fall_back(FINISH)

    cdef Request finish(self) noexcept nogil:
        self.space.settle()
        if self.space.agreed >= CALLED_OFF:
            self.reason = EXCEPTION if self.space.agreed == FAILED else CALLBACK
        if self.reason != GTOL and self.reason != FTOL:
            self.best.restore()
        self.gnorm = self.line.largest
        if self.reason != GTOL or self.stopping.norm != INFINITY:
            self.gnorm = self.space.norm(self.line.v.g, self.stopping.norm)
        self.request = DONE
        return DONE

    def findings(self):
        """The figures that the message of a stop quotes."""
        cdef double length = self.line.length
        return {
            "reason": <int>self.reason,
            "f": self.line.f,
            "nrestart": self.rule.restarts,
            "threshold": self.stopping.threshold(self.line.f),
            "start_f": self.best.start_f,
            "stalled": self.stopping.stalled(self.nit),
            "falling": self.stopping.unbounded(self.line),
            "numerical": self.source.points > 0,
            "difference_error": self.source.error,
            "blocked": self.diagnosis.blocked,
            "claimed_slope": self.diagnosis.origin.slope / length,
            "observed_slope": self.diagnosis.observed / length,
        }
