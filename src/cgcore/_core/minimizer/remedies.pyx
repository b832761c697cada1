"""What a run does when it proposes to stop, or can take no ordinary step.

`Run` is the state that these phases share with those of loop.pyx. `Recovery` picks the next remedy,
and `Remedies` applies it and acts on what it finds.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from cgcore._core.directions.direction cimport STEEPEST, Direction
from cgcore._core.iterate cimport UNIT_FACTORS, Best, Line
from cgcore._core.linalg.bounds cimport clamp
from cgcore._core.linalg.space cimport FAILED
from cgcore._core.minimizer.measurements cimport (
    BLOCKED, KEEPS_FALLING, MISMATCH, Equilibration, GradientCheck, Measurement, NoiseTable
)
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport (
    AT_ITERATE, COARSE_GRADIENT, CONCLUDE, DONE, FAILED_SEARCH, FINISH, GRADIENT, LAST_STEP,
    MEASURE, NEW_CURVATURE, OTHER_STEP, RECOVER, STOP, VETO, Phase, Request
)
from cgcore._core.minimizer.scale cimport StepLimit
from cgcore._core.minimizer.stopping cimport (
    BAD_GRADIENT, CONTINUE, CONVERGED, DECREMENT, EXCEPTION, FTOL, GTOL, MAXITER, PRECISION,
    UNBOUNDED, Decision, Evidence, Reason, Termination, convergence_test
)
from cgcore._core.minimizer.verification cimport Verification
from cgcore._core.searches cimport CLEAR_OF_NOISE, Search


cdef class Run:
    def __init__(self, Line line, Direction direction, Termination termination, double max_step,
                 double noise, bint nonmonotone, bint keeps_near):
        self.space, self.reduction, self.line = line.space, line.space.reduction, line
        self.direction, self.termination = direction, termination
        self.scale, self.max_step = termination.scale, max_step
        self.best = Best(line, nonmonotone)
        self.noise = NoiseLevel(line, self.best, noise)
        self.limit, self.recovery = StepLimit(self.scale, keeps_near), Recovery(self.noise)

    cdef Phase go_on(self) noexcept nogil:
        return RECOVER if self.recovery.stuck else self.follow(self.direction.begin())

    cdef Phase give_up(self) noexcept nogil:
        """On the method, but not yet on the remedies."""
        self.recovery.set_stuck(True)
        return RECOVER

    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil:
        """At the iterate, by central differences if it may choose."""
        self.outcome, self.wants_curvature = OTHER_STEP, with_curvature
        if self.source.adaptive:
            self.source.points = 2
        self.line.stay()
        self.line.revisit(0, self.line.f)
        return self.ask(GRADIENT, AT_ITERATE)

    cdef Evidence evidence(self, bint is_proposed) noexcept nogil:
        """What the run knows by itself."""
        cdef double effort = self.first_veto > 0
        # A small problem needs no growing allowance, since each veto is an exact Newton step.
        if self.first_veto and self.space.total > SMALL:
            effort = <double>self.nfev / self.first_veto
        return Evidence(is_proposed, self.recovery.stuck, self.termination.fatol, effort,
                        self.line.f, self.fall(), 0, 0, False, 0, 0, 0, 0, 0, 0, 0, 0)

    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil:
        """By the tolerances that the user has given, which hold to the letter."""
        if gradient_is_small or f_has_stopped:
            self.reason = GTOL if gradient_is_small else FTOL
        return gradient_is_small or f_has_stopped

    cdef bint passes_gtol(self) noexcept nogil:
        """At the iterate, and not by the error of its differences."""
        cdef double threshold = self.termination.threshold(self.line.f)
        return max(self.termination.norm_of(self.line.v.g), self.accuracy.error) <= threshold

    cdef void change_units(self, double *factors) noexcept nogil:
        self.scale.adopt(factors)
        self.line.rescale(factors)
        self.best.rescale(factors)
        self.direction.forget()


# Chooses what a run tries when its method can go no further. It never declares a success.

cdef const int MOST_FAILURES = 10  # So many searches in a row may fail, if each gains a little.
cdef const int MOST_LEVEL_MOVES = 30
# So many searches may start from one iterate. No cap on iterations would end them.
cdef const int MOST_IDLE_STARTS = 40

# Cheapest first. Each is tried once, until f has fallen again.
cdef Remedy[8] WITH_GRADIENT = [
    RESTART, GRADIENT_CHECK, VERIFICATION, NOISE_TABLE, GRADIENT_CHECK, NEW_SCALE, COST_OF_MISMATCH,
    NO_REMEDY]
cdef Remedy[6] WITH_DIFFERENCES = [
    NOISE_TABLE, CENTRAL_DIFFERENCES, VERIFICATION, NEW_SCALE, GRADIENT_CHECK, NO_REMEDY]
cdef const int WHERE_LEVEL = 2  # If nothing seems to be wrong, WITH_GRADIENT is entered here.


@cython.final
cdef class Recovery:
    def __init__(self, NoiseLevel noise):
        self.noise = noise

    cdef void start(self) noexcept nogil:
        self.failures = self.level_moves = self.tried = self.idle_starts = self.idle_at = 0
        self.stuck = False

    cdef Remedy next(self, Failure failure) noexcept nogil:
        cdef const Remedy *remedy = WITH_DIFFERENCES
        if not failure.differenced:
            remedy = WITH_GRADIENT + (WHERE_LEVEL if failure.is_level else 0)
        if remedy[0] == RESTART and not self.stuck and self.failures < MOST_FAILURES:
            return RESTART
        self.stuck = True
        while remedy[0] and not (remedy[0] & failure.possible and self.tries(remedy[0])):
            remedy += 1
        return remedy[0]

    cdef bint tries(self, Remedy remedy) noexcept nogil:
        """Whether the remedy is still open. It is not, afterwards."""
        if self.noise.line.f < self.tried_at - CLEAR_OF_NOISE * self.noise.allowance():
            self.tried = 0
        if self.tried & remedy:
            return False
        self.tried, self.tried_at = self.tried | remedy, self.noise.line.f
        return True

    cdef void reopen(self, Remedy remedy) noexcept nogil:
        """It has helped, or what it went by has changed."""
        self.tried &= ~remedy

    cdef void note_failure(self, bint was_steepest) noexcept nogil:
        """After a search along steepest descent, another restart would only repeat it."""
        self.failures = MOST_FAILURES if was_steepest else self.failures + 1

    cdef bint allows_level_move(self) noexcept nogil:
        self.level_moves += 1
        return self.level_moves <= MOST_LEVEL_MOVES

    cdef bint is_idle(self, long long nit) noexcept nogil:
        """Call it whenever the run goes on without a step."""
        self.idle_starts, self.idle_at = self.idle_starts + 1 if nit == self.idle_at else 0, nit
        return self.idle_starts > MOST_IDLE_STARTS


# The phases of a run that has left a line without an ordinary step, or has proposed to stop.
#
# `Recovery` picks a remedy. These phases apply it, take the measurement that it needs, and act on
# what that finds.

# A measured noise is news if it exceeds the level assumed by this factor.
cdef const double NEW_NOISE = 30
# A small problem is verified after this many iterations, plus this many for each variable, and
# whenever they have doubled. A run that crawls goes on with the Hessian that is measured.
cdef const long long REVIEW_BASE = 40, REVIEW_SHARE = 10
# A wrong gradient matters if it has cost this share of |f|, but within these shares of its fall.
cdef const double COSTLY = 0.05, LEAST_COSTLY = 1e-4, MOST_COSTLY = 1e-2
# To look past the ripples of f, this share of that cost is taken for noise.
cdef const double RIPPLES = 1e-3


cdef double cost_that_matters(Run run) noexcept nogil:
    """Of a gradient that contradicts f."""
    cdef double fall = run.best.start_f - run.line.f
    return clamp(COSTLY * fabs(run.line.f), LEAST_COSTLY * fall, MOST_COSTLY * fall)


@cython.final
cdef class Remedies:
    def __init__(self, Run run, log):
        """It keeps no reference to `run`, which owns it: a cycle would outlive the solve."""
        self.noise_table, self.log = NoiseTable(run.noise, run.limit), log
        self.equilibration = Equilibration(run.scale, run.noise)
        self.gradient_check = GradientCheck(run.scale, run.noise)
        self.verification = Verification(run.limit, run.direction, run.noise, run.max_step,
                                         run.termination.verifies)

    cdef void start(self, Run run, bint keep_memory, bint is_warm) noexcept nogil:
        self.verification.reset(is_warm)
        self.gradient_check.forget()
        self.scale_measured &= keep_memory
        self.next_review = REVIEW_BASE + REVIEW_SHARE * run.space.total
        self.measuring, self.mismatch_is_slight = NO_REMEDY, False

    cdef Phase resume(self, Run run) noexcept nogil:
        """Go on from the iterate, without the step that led there."""
        if run.outcome == LAST_STEP:
            return FINISH
        if run.recovery.is_idle(run.nit):
            return run.stop(self.explain(run))
        if run.outcome == VETO:
            run.direction.learn(self.verification.model.curvatures())
        if run.outcome == COARSE_GRADIENT:
            return run.retake_gradient(False)
        if run.converging and run.line.largest == 0:  # No direction starts from here.
            if not run.recovery.tries(VERIFICATION):
                return run.give_up()
            return self.apply(run, VERIFICATION)
        if run.outcome == NEW_CURVATURE or run.scale.in_doubt:
            return self.apply(run, NEW_SCALE)
        if run.termination.stalled(run.nit):
            self.first_promise = 0
            return run.give_up()
        if self.is_in_trouble(run):
            self.next_review = 2 * run.nit
            return self.apply(run, VERIFICATION)
        if run.outcome != FAILED_SEARCH:
            return run.follow(run.direction.begin())

        cdef bint escaping = (<Search>run.search).runaway or run.termination.saw_minus_infinity
        if escaping and run.termination.has_plunged(run.line):
            return run.stop(UNBOUNDED)
        if run.kind == STEEPEST and run.succeeds(
                False, run.termination.reduction_test.holds_at_kink(<Search>run.search)):
            return STOP
        return RECOVER

    cdef Phase recover(self, Run run) noexcept nogil:
        cdef Reason reason = self.explain(run)
        cdef bint may_verify = run.termination.accepts_decrement() and reason == PRECISION
        cdef bint differenced = run.line.differenced
        # Without the cost, a fit through an ODE solver is blamed on its gradient.
        cdef Remedy remedy = run.recovery.next(Failure(
            differenced,
            run.termination.verifies and self.first_promise <= run.noise.allowance(),
            GRADIENT_CHECK
            | NOISE_TABLE * ((differenced or may_verify) and not run.noise.is_measured())
            | CENTRAL_DIFFERENCES * (run.accuracy.curvature == NULL)
            | NEW_SCALE * (run.scale.sizes != NULL)
            | VERIFICATION * (differenced or may_verify)
            | COST_OF_MISMATCH * (reason == BAD_GRADIENT and not run.reduction.distributed
                                  and run.space.total <= SMALL and cost_that_matters(run) > 0)))
        return self.apply(run, remedy) if remedy else run.stop(reason)

    cdef Phase apply(self, Run run, Remedy remedy) noexcept nogil:
        if self.log is not None and (remedy != VERIFICATION or run.recovery.stuck):
            self.say(run, remedy)
        if remedy == RESTART:
            return run.follow(run.direction.restart())
        if remedy == CENTRAL_DIFFERENCES:
            return run.retake_gradient(True)
        self.remedy = remedy
        if remedy == GRADIENT_CHECK:
            run.direction.forget()
            run.direction.begin()
            return self.begin(run, remedy, self.gradient_check,
                              self.gradient_check.start(run.longest_step()))
        if remedy == NEW_SCALE:
            return self.rescale(run)
        # A verdict needs the noise at this point, unless there is no sign of any.
        if remedy == NOISE_TABLE or not run.noise.is_measured() and (
                run.line.differenced or run.recovery.stuck or run.noise.measured > 0
                or run.line.epsilon > DBL_EPSILON):
            self.assumed_noise = run.noise.level(run.line.f)
            return self.begin(run, NOISE_TABLE, self.noise_table,
                              self.noise_table.start(run.last_curvature))
        return self.verify(run)

    cdef Phase rescale(self, Run run) noexcept nogil:
        run.line.stay()
        if run.accuracy.curvature != NULL:
            self.scale_measured = run.nit > 0 or run.converging
            return self.use_scale(run, run.scale.propose_from_curvature(
                run.accuracy.curvature, run.line.lend(UNIT_FACTORS)))
        if run.source.adaptive:
            return run.retake_gradient(True)
        return self.begin(run, NEW_SCALE, self.equilibration, self.equilibration.start(True))

    cdef Phase verify(self, Run run) noexcept nogil:
        cdef bint gradient_is_small = run.termination.verifies and run.passes_gtol()
        return self.begin(run, self.remedy, self.verification, self.verification.start(
            run.evidence(run.converging or gradient_is_small), gradient_is_small,
            run.last_curvature, run.njev,
            RIPPLES * cost_that_matters(run) if self.remedy == COST_OF_MISMATCH else 0))

    cdef Phase begin(self, Run run, Remedy purpose, Measurement measurement,
                     Request first) noexcept nogil:
        self.measuring, self.measurement = purpose, <void *>measurement
        return self.pursue(run, first)

    cdef Phase measure(self, Run run, const double *gradient) noexcept nogil:
        return self.pursue(run, (<Measurement>self.measurement).read(gradient))

    cdef Phase pursue(self, Run run, Request request) noexcept nogil:
        """The measurement in hand has written a point, or has ended."""
        return CONCLUDE if request == DONE else run.ask(request, MEASURE)

    cdef Phase conclude(self, Run run) noexcept nogil:
        """Act on what a measurement has found."""
        cdef Remedy measured = self.measuring
        cdef Evidence *evidence = &self.verification.evidence
        self.measuring = NO_REMEDY
        run.reduction.settle()
        if run.reduction.agreed == FAILED:
            return run.stop(EXCEPTION)
        if measured == NO_REMEDY:  # The measurement was for hess_inv.
            return FINISH
        if measured == NEW_SCALE:
            self.scale_measured = True
            return self.use_scale(run, self.equilibration.changes and run.scale.adapts)
        if measured == NOISE_TABLE:
            return self.use_noise(run)
        if measured == GRADIENT_CHECK:
            return self.use_gradient_check(run)
        if measured == COST_OF_MISMATCH:
            run.best.keep_trial()
            self.mismatch_is_slight = max(evidence.promise,
                                          evidence.found) < cost_that_matters(run)
            return run.stop(self.explain(run))
        return self.use_evidence(run, evidence)

    cdef Phase use_scale(self, Run run, bint changes) noexcept nogil:
        """The factors of the units are lent."""
        if changes:
            run.change_units(run.line.lent(UNIT_FACTORS))
            run.recovery.note_success()
            run.recovery.reopen(VERIFICATION)
            run.termination.note_progress(run.nit)
        run.line.set_curvature(run.scale.curvature)
        return run.go_on()

    cdef Phase use_noise(self, Run run) noexcept nogil:
        cdef bint is_new = run.noise.measured > NEW_NOISE * self.assumed_noise
        if is_new and run.line.differenced:
            run.recovery.note_success()
            run.recovery.reopen(VERIFICATION)
            return run.retake_gradient(True)
        if self.remedy != NOISE_TABLE:
            return self.verify(run)
        if run.noise.measured > self.assumed_noise:
            run.recovery.reopen(VERIFICATION)
        return RECOVER

    cdef Phase use_gradient_check(self, Run run) noexcept nogil:
        """Go on if the gradient is sound, unless the run is stuck and f leads nowhere better."""
        cdef bint gains = (self.gradient_check.finding == KEEPS_FALLING
                           and run.best.f < run.best.least_f
                           and not run.termination.unbounded(run.line))
        if self.blames_gradient(run) or run.recovery.stuck and not gains:
            run.best.keep_trial()
            run.recovery.tries(GRADIENT_CHECK)
            return run.give_up()
        run.recovery.reopen(GRADIENT_CHECK)
        run.recovery.set_stuck(False)
        return run.leave_line(OTHER_STEP)

    cdef Phase use_evidence(self, Run run, const Evidence *evidence) noexcept nogil:
        cdef Decision decision = convergence_test(evidence)
        cdef bint may_step = not run.termination.is_last(run.nit)
        if decision == CONTINUE:
            if self.log is not None:
                self.say(run, NO_REMEDY)
            self.verification.note_veto()
            run.note_veto()
            run.noise.note_resolved(evidence.found)
            run.recovery.note_success()
            run.recovery.reopen(VERIFICATION)
            run.termination.put_off(INFINITY)
            run.termination.note_progress(run.nit)
            return run.leave_line(VETO) if may_step else run.stop(MAXITER)
        # A review of a run that is under way may veto its crawl, but nobody has proposed to stop.
        cdef bint ends = decision == CONVERGED and (run.converging or run.recovery.stuck)
        if not (ends and may_step):
            run.best.keep_trial()
        if ends:
            return run.stop(DECREMENT if run.termination.accepts_decrement() else PRECISION)
        run.withdraw_proposal()
        return run.go_on() if may_step else run.stop(MAXITER)

    cdef Reason explain(self, Run run) noexcept nogil:
        return run.termination.explain(run.line, self.gradient_check.finding == BLOCKED,
                                       self.blames_gradient(run))

    cdef bint blames_gradient(self, Run run) noexcept nogil:
        return (self.gradient_check.finding == MISMATCH and run.source.points == 0
                and not self.mismatch_is_slight)

    cdef void say(self, Run run, Remedy remedy) noexcept with gil:
        """A remedy, or else a veto."""
        try:
            self.log(<int>remedy, run.nit, run.line.f, self.verification.evidence.found)
        except BaseException as error:
            run.reduction.fail(error)

    cdef dict findings(self, Run run):
        """The figures that the message of any other stop than GTOL quotes."""
        cdef Evidence evidence = self.verification.evidence
        return {
            "f": run.line.f,
            "threshold": run.termination.threshold(run.line.f),
            "start_f": run.best.start_f,
            "stalled": run.termination.stalled(run.nit) and not run.termination.rounding_steps,
            "falling": run.termination.unbounded(run.line),
            "numerical": run.line.differenced,
            "difference_error": run.accuracy.error,
            "noise": run.noise.measured_near(run.line.f),
            "sampled": run.noise.is_sampled,
            "single": run.line.epsilon > DBL_EPSILON,
            "decrement": max(evidence.promise - 2 * evidence.found, evidence.noise),
            "verifying": self.measuring != NO_REMEDY and self.remedy == VERIFICATION,
            "drift": self.verification.drift,
            "inexact": self.mismatch_is_slight,
            "cost": max(evidence.promise, evidence.found),
            "blocked": self.gradient_check.finding == BLOCKED,
            "claimed_slope": self.gradient_check.claimed / self.gradient_check.length,
            "observed_slope": self.gradient_check.observed / self.gradient_check.length,
        }
