cimport cython
from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport CONJUGATE, PROBE, STEEPEST, Direction, DirectionKind
from cgcore._core.iterate cimport Best, Line
from cgcore._core.linalg.space cimport Reduction, Space
from cgcore._core.minimizer.measurements cimport (
    Equilibration, GradientCheck, Measurement, NoiseTable
)
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport (
    CHECK_POINT, LEAVE_LINE, OPEN_SEARCH, OTHER_STEP, PROBE_GRADIENT, PROPOSE, READ_PROBE, REQUEST,
    SEARCH, STOP, VALUE, VALUE_AND_SLOPE, WOLFE_STEP, Accuracy, Outcome, Phase, Request, Source
)
from cgcore._core.minimizer.scale cimport Scale, StepLimit
from cgcore._core.minimizer.stopping cimport Evidence, Reason, Termination
from cgcore._core.minimizer.verification cimport Verification


cdef class Run:
    cdef Space space
    cdef Reduction reduction
    cdef readonly Line line
    cdef readonly Direction direction
    cdef readonly Termination termination
    cdef Best best
    cdef Scale scale
    cdef NoiseLevel noise
    cdef StepLimit limit
    cdef Recovery recovery
    cdef double max_step
    cdef bint watched  # Someone is shown each iterate.

    cdef Source source
    cdef Accuracy accuracy  # It describes the latest gradient.
    cdef const double *last_curvature  # Differences reported this last. It may be NULL.
    cdef bint wants_curvature  # The gradient requested is to come with curvatures.
    cdef Request wanted  # The request waits here until the phase REQUEST has granted it.
    cdef Phase reader  # This phase will read the answer.
    cdef DirectionKind kind  # The line in hand is of this kind.
    cdef void *search  # The line's search is borrowed, since a reference would need the GIL.
    cdef Outcome outcome  # It is set whenever a line is left.
    cdef Outcome if_higher  # This becomes the outcome if the point being checked is refused.
    cdef bint converging  # The iterate may be final, and PROPOSE has yet to judge it.
    cdef long long early_from  # From this iteration on, a small promise makes a proposal.
    cdef long long first_veto  # This is nfev at the first veto, or 0.
    cdef Reason reason  # It is RUNNING until the outcome is LAST_STEP.
    cdef readonly long long nit, nfev, njev

    cdef Phase go_on(self) noexcept nogil
    cdef Phase give_up(self) noexcept nogil
    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil
    cdef Evidence evidence(self, bint is_proposed) noexcept nogil
    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil
    cdef bint passes_gtol(self) noexcept nogil
    cdef void change_units(self, double *factors) noexcept nogil

    cdef inline Phase ask(self, Request request, Phase reader) noexcept nogil:
        self.wanted, self.reader = request, reader
        return REQUEST

    cdef inline void count_iteration(self) noexcept nogil:
        self.nit += 1

    cdef inline Phase ask_for_first_trial(self) noexcept nogil:
        """Of a direction that the short path has found."""
        self.kind, self.outcome = CONJUGATE, WOLFE_STEP
        return self.ask(VALUE_AND_SLOPE, SEARCH)

    cdef inline Phase check(self, Outcome if_higher) noexcept nogil:
        self.outcome, self.if_higher = OTHER_STEP, if_higher
        return self.ask(VALUE, CHECK_POINT)

    cdef inline Phase follow(self, DirectionKind kind) noexcept nogil:
        self.kind = kind
        if kind == PROBE:
            return self.ask(PROBE_GRADIENT, READ_PROBE)
        if kind != STEEPEST and not self.converging and self.nit >= self.early_from:
            self.early_from = self.nit + 1
            self.converging = (
                0 <= self.expected() < self.termination.early_promise(self.line.f, self.fall()))
        return PROPOSE if self.converging else OPEN_SEARCH

    cdef inline double fall(self) noexcept nogil:
        return self.best.start_f - self.line.f

    cdef inline double expected(self) noexcept nogil:
        """The decrease from the iterate to where the method expects the line minimum."""
        return (self.line.f - self.line.origin.f
                - self.direction.model_step() * self.line.origin.slope / 2)

    cdef inline Phase leave_line(self, Outcome outcome) noexcept nogil:
        self.outcome = outcome
        return LEAVE_LINE

    cdef inline Phase stop(self, Reason reason) noexcept nogil:
        self.reason = reason
        return STOP

    cdef inline double longest_step(self) noexcept nogil:
        """That the bounds and max_step allow."""
        if self.max_step == INFINITY:
            return self.line.limit
        return min(self.line.limit, self.max_step / self.scale.length(INFINITY))

    cdef inline void note_veto(self) noexcept nogil:
        self.first_veto = self.first_veto or self.nfev

    cdef inline void withdraw_proposal(self) noexcept nogil:
        self.converging = False


cdef enum Remedy:  # Each is a bit, so that an int can hold a set of them.
    NO_REMEDY = 0
    RESTART = 1
    GRADIENT_CHECK = 2
    NOISE_TABLE = 4
    CENTRAL_DIFFERENCES = 8
    NEW_SCALE = 16
    VERIFICATION = 32
    COST_OF_MISMATCH = 64  # This verifies by values, for a gradient that contradicts f.

cdef struct Failure:
    bint differenced
    bint is_level  # The method expected no more than f could show, as at a minimum.
    int possible  # These remedies apply to this run, at this point.


@cython.final
cdef class Recovery:
    cdef NoiseLevel noise
    cdef int tried  # These remedies have been tried.
    cdef double tried_at  # The last of them was tried at this f.
    cdef int failures  # So many searches have failed since the last ordinary step.
    cdef int level_moves
    cdef long long idle_at  # Idle starts are being counted at this iteration.
    cdef int idle_starts  # So many searches have started from its iterate.
    cdef bint stuck  # The method can go no further by itself.

    cdef void start(self) noexcept nogil
    cdef Remedy next(self, Failure failure) noexcept nogil
    cdef bint tries(self, Remedy remedy) noexcept nogil
    cdef void reopen(self, Remedy remedy) noexcept nogil
    cdef void note_failure(self, bint was_steepest) noexcept nogil
    cdef bint allows_level_move(self) noexcept nogil
    cdef bint is_idle(self, long long nit) noexcept nogil

    cdef inline void note_success(self) noexcept nogil:
        self.failures, self.stuck = 0, False

    cdef inline void set_stuck(self, bint stuck) noexcept nogil:
        self.stuck = stuck


cdef extern from *:
    const Py_ssize_t SMALL "30"  # Up to so many variables, the whole Hessian is cheap.


@cython.final
cdef class Remedies:
    cdef NoiseTable noise_table
    cdef Equilibration equilibration
    cdef GradientCheck gradient_check
    cdef readonly Verification verification
    cdef object log  # Unless it is None, it is told of each veto and each remedy.
    cdef Remedy remedy  # This is the latest remedy that takes a measurement.
    cdef Remedy measuring  # This is that remedy, or the noise table that it needs first.
    cdef void *measurement  # The one in hand is borrowed, since a reference would need the GIL.
    cdef double assumed_noise  # This noise was assumed before the noise table in hand.
    cdef double first_promise  # The slope promised this decrease for a search's first trial.
    cdef bint scale_measured  # The scale has been measured at some point after the start.
    cdef bint mismatch_is_slight  # The gradient disagrees with f, but by too little to matter.
    cdef long long next_review  # A small problem is next verified at this iteration.

    cdef void start(self, Run run, bint keep_memory, bint is_warm) noexcept nogil
    cdef Phase resume(self, Run run) noexcept nogil
    cdef Phase recover(self, Run run) noexcept nogil
    cdef Phase apply(self, Run run, Remedy remedy) noexcept nogil
    cdef Phase rescale(self, Run run) noexcept nogil
    cdef Phase verify(self, Run run) noexcept nogil
    cdef Phase begin(self, Run run, Remedy purpose, Measurement measurement,
                     Request first) noexcept nogil
    cdef Phase measure(self, Run run, const double *gradient) noexcept nogil
    cdef Phase pursue(self, Run run, Request request) noexcept nogil
    cdef Phase conclude(self, Run run) noexcept nogil
    cdef Phase use_scale(self, Run run, bint changes) noexcept nogil
    cdef Phase use_noise(self, Run run) noexcept nogil
    cdef Phase use_gradient_check(self, Run run) noexcept nogil
    cdef Phase use_evidence(self, Run run, const Evidence *evidence) noexcept nogil
    cdef Reason explain(self, Run run) noexcept nogil
    cdef bint blames_gradient(self, Run run) noexcept nogil
    cdef void say(self, Run run, Remedy remedy) noexcept with gil
    cdef dict findings(self, Run run)

    cdef inline void note_search(self, double first_promise) noexcept nogil:
        self.first_promise = first_promise

    cdef inline bint is_in_trouble(self, Run run) noexcept nogil:
        # Without reviews, a run to infinity is seen only when f is level, and is then a success.
        return run.termination.stalled(run.nit) or (
            run.nit >= self.next_review and run.termination.verifies and run.space.total <= SMALL)
