"""The phases of a run that has proposed to stop, or has left a line without an ordinary step.

`Recovery` picks a remedy. These phases apply it, take the measurement that it needs, and act on
what that finds.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from cgcore._core.directions.direction cimport STEEPEST
from cgcore._core.iterate cimport UNIT_FACTORS
from cgcore._core.linalg.bounds cimport clamp, lower_bound, upper_bound
from cgcore._core.linalg.space cimport FAILED, SMALL
from cgcore._core.minimizer.measurements cimport (
    BLOCKED, KEEPS_FALLING, MISMATCH, Equilibration, GradientCheck, Measurement, NoiseTable
)
from cgcore._core.minimizer.phases cimport (
    COARSE_GRADIENT, CONCLUDE, DONE, FAILED_SEARCH, FINISH, LAST_STEP, MEASURE, NEW_CURVATURE,
    OPEN_SEARCH, OTHER_STEP, RECOVER, STOP, VETO, Phase, Request
)
from cgcore._core.minimizer.recovery cimport (
    CENTRAL_DIFFERENCES, COST_OF_MISMATCH, GRADIENT_CHECK, NEW_SCALE, NO_REMEDY, NOISE_TABLE,
    ORIGIN, RESTART, VERIFICATION, Failure, Remedy
)
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.minimizer.scale cimport LOW_PEAK, Survey
from cgcore._core.minimizer.stopping cimport (
    BAD_GRADIENT, DECREMENT, EXCEPTION, MAXITER, PRECISION, UNBOUNDED, Reason
)
from cgcore._core.minimizer.verdict cimport (
    CONTINUE, CONVERGED, VANISHING, Decision, Evidence, convergence_test
)
from cgcore._core.minimizer.verification cimport Verification
from cgcore._core.searches cimport Search

# A variable seems to be on its way to 0 once it has shrunk to this share of its size.
cdef const double SHRUNK = 1e-2
# A measured noise is news if it exceeds the level assumed by this factor.
cdef const double NEW_NOISE = 30
# A small problem is verified after this many iterations, plus this many for each variable, and
# whenever they have doubled. A run that crawls goes on with the Hessian that is measured.
cdef const long long REVIEW_BASE = 40, REVIEW_SHARE = 10
# A wrong gradient matters if it has cost this share of |f|, but within these shares of its fall.
cdef const double COSTLY = 0.05, LEAST_COSTLY = 1e-4, MOST_COSTLY = 1e-2
# To look past the ripples of f, this share of that cost is taken for noise.
cdef const double RIPPLES = 1e-3
# The matrix of the last run does not fit this f if that falls by so many times what it promised.
cdef const double STALE = 30


cdef double cost_that_matters(RunState run) noexcept nogil:
    """Return the least cost of a gradient that contradicts f for which it is blamed."""
    cdef double fall = run.best.start_f - run.line.f
    return clamp(COSTLY * fabs(run.line.f), LEAST_COSTLY * fall, MOST_COSTLY * fall)


@cython.final
cdef class Remedies:
    def __init__(self, RunState run, log):
        """It keeps no reference to `run`, which owns it: a cycle would outlive the solve."""
        self.noise_table, self.log = NoiseTable(run.noise, run.limit), log
        self.equilibration = Equilibration(run.scale, run.noise)
        self.gradient_check = GradientCheck(run.scale, run.noise)
        self.verification = Verification(run.limit, run.direction, run.noise, run.max_step)

    cdef void start(self, RunState run, bint keep_memory, bint is_warm) noexcept nogil:
        self.verification.reset(is_warm)
        self.gradient_check.forget()
        self.scale_measured &= keep_memory
        self.next_review = REVIEW_BASE + REVIEW_SHARE * run.space.total
        self.measuring, self.mismatch_is_slight, self.opening_promise = NO_REMEDY, False, 0

    cdef Phase propose(self, RunState run) noexcept nogil:
        """The forecast says that little is left. Before x is verified, the scale is measured if
        some variable may lag for its units alone."""
        cdef Survey survey = run.scale.survey()
        if run.kind != STEEPEST and run.space.total > SMALL:
            run.forecast.estimate_variation(survey.slope * (survey.slope / run.expected()) / 4)
            if not run.looks_final():
                return OPEN_SEARCH
        run.set_proposed(True)
        if (run.kind != STEEPEST and run.expected() > VANISHING * fabs(run.line.f)
                and run.scale.has_shrunk(SHRUNK) and run.recovery.tries(ORIGIN)):
            return self.try_origin(run)
        # Without this measurement, warm starts take 16% more calls.
        if not (self.scale_measured or run.kind != STEEPEST
                and survey.lowest_peak >= LOW_PEAK * LOW_PEAK):
            return self.apply(run, NEW_SCALE)
        run.forecast.put_off(run.expected())
        return self.apply(run, VERIFICATION)

    cdef Phase try_origin(self, RunState run) noexcept nogil:
        """Where x and f both tend to 0, every point looks like the last on a smaller scale, so no
        local test could end the run. The limit itself is tried instead."""
        cdef double x
        cdef Py_ssize_t i
        run.line.stay()
        for i in range(run.space.n):
            x = run.line.v.x[i]
            if fabs(x) < SHRUNK * run.scale.scaled_size(i):
                run.line.aim(i, clamp(0, lower_bound(run.space.box, i),
                                      upper_bound(run.space.box, i)) - x)
        run.line.place(min(1.0, run.max_step / run.scale.length(INFINITY)))
        return run.check(OTHER_STEP)

    cdef Phase resume(self, RunState run) noexcept nogil:
        """Go on from the iterate, without the step that led there."""
        if run.outcome == LAST_STEP:
            return FINISH
        if run.recovery.is_idle(run.nit):
            return run.stop(self.explain(run))
        if run.outcome == VETO:
            self.verification.teach()
        if run.outcome == COARSE_GRADIENT:
            return run.retake_gradient(False)
        if run.is_proposed and run.line.largest == 0:  # No direction starts from here.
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

    cdef Phase recover(self, RunState run) noexcept nogil:
        cdef Reason reason = self.explain(run)
        cdef bint may_verify = run.termination.accepts_decrement() and reason == PRECISION
        cdef bint differenced = run.line.differenced
        # Without COST_OF_MISMATCH, a fit through an ODE solver is blamed on its gradient.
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

    cdef Phase apply(self, RunState run, Remedy remedy) noexcept nogil:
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

    cdef Phase rescale(self, RunState run) noexcept nogil:
        run.line.stay()
        if run.accuracy.curvature != NULL:
            self.scale_measured = run.nit > 0 or run.is_proposed
            return self.use_scale(run, run.scale.propose_from_curvature(
                run.accuracy.curvature, run.line.lend(UNIT_FACTORS)))
        if run.source.adaptive:
            return run.retake_gradient(True)
        return self.begin(run, NEW_SCALE, self.equilibration, self.equilibration.start(True))

    cdef Phase verify(self, RunState run) noexcept nogil:
        self.verification.is_warm &= run.best.start_f - run.line.f <= STALE * self.opening_promise
        return self.begin(run, self.remedy, self.verification, self.verification.start(
            run.evidence(), run.last_curvature, run.njev,
            RIPPLES * cost_that_matters(run) if self.remedy == COST_OF_MISMATCH else 0))

    cdef Phase begin(self, RunState run, Remedy purpose, Measurement measurement,
                     Request first) noexcept nogil:
        self.measuring, self.measurement = purpose, <void *>measurement
        return self.pursue(run, first)

    cdef Phase measure(self, RunState run, const double *gradient) noexcept nogil:
        return self.pursue(run, (<Measurement>self.measurement).read(gradient))

    cdef Phase pursue(self, RunState run, Request request) noexcept nogil:
        """The measurement in hand has written a point, or has ended."""
        return CONCLUDE if request == DONE else run.ask(request, MEASURE)

    cdef Phase conclude(self, RunState run) noexcept nogil:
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

    cdef Phase use_scale(self, RunState run, bint changes) noexcept nogil:
        """If the units change, the spare vector holds their factors."""
        if changes:
            run.change_units(run.line.lent(UNIT_FACTORS))
            run.recovery.note_success()
            run.recovery.reopen(VERIFICATION)
            run.termination.note_progress(run.nit)
        run.line.set_curvature(run.scale.curvature)
        run.set_proposed(False)
        return run.go_on()

    cdef Phase use_noise(self, RunState run) noexcept nogil:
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

    cdef Phase use_gradient_check(self, RunState run) noexcept nogil:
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

    cdef Phase use_evidence(self, RunState run, const Evidence *evidence) noexcept nogil:
        cdef Decision decision = convergence_test(evidence)
        cdef bint may_step = not run.termination.is_last(run.nit)
        run.forecast.note_evidence(evidence)
        if decision == CONTINUE:
            if self.log is not None:
                self.say(run, NO_REMEDY)
            self.verification.note_veto()
            run.forecast.note_veto()
            self.scale_measured &= not 1 < evidence.step < INFINITY  # x has outgrown its sizes.
            run.noise.note_resolved(evidence.found)
            run.recovery.note_success()
            run.recovery.reopen(VERIFICATION)
            run.termination.note_progress(run.nit)
            return run.leave_line(VETO) if may_step else run.stop(MAXITER)
        cdef bint ends = decision == CONVERGED
        if not (ends and may_step):
            run.best.keep_trial()
        if ends:
            return run.stop(DECREMENT if run.termination.accepts_decrement() else PRECISION)
        run.set_proposed(False)
        return run.go_on() if may_step else run.stop(MAXITER)

    cdef Reason explain(self, RunState run) noexcept nogil:
        return run.termination.explain(run.line, self.gradient_check.finding == BLOCKED,
                                       self.blames_gradient(run))

    cdef bint has_reviewed(self, RunState run) noexcept nogil:
        return self.next_review > REVIEW_BASE + REVIEW_SHARE * run.space.total

    cdef bint blames_gradient(self, RunState run) noexcept nogil:
        return (self.gradient_check.finding == MISMATCH and run.source.points == 0
                and not self.mismatch_is_slight)

    cdef void say(self, RunState run, Remedy remedy) noexcept with gil:
        """Log the remedy, or a veto if there is none."""
        try:
            self.log(<int>remedy, run.nit, run.line.f, self.verification.evidence.found)
        except BaseException as error:
            run.reduction.fail(error)

    cdef dict findings(self, RunState run):
        """Return the figures that the message of a failure quotes."""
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
            "verifying": self.measuring != NO_REMEDY and self.remedy == VERIFICATION,
            "drift": self.verification.drift,
            "inexact": self.mismatch_is_slight,
            "cost": max(evidence.promise, evidence.found),
            "blocked": self.gradient_check.finding == BLOCKED,
            "claimed_slope": self.gradient_check.claimed / self.gradient_check.length,
            "observed_slope": self.gradient_check.observed / self.gradient_check.length,
        }
