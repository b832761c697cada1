cimport cython

from cgcore._core.directions.direction cimport Direction, DirectionKind
from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.reduction cimport Reduction
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.convergence cimport Basis, Evidence
from cgcore._core.minimizer.equilibration cimport Equilibration
from cgcore._core.minimizer.gradient_check cimport GradientCheck
from cgcore._core.minimizer.inverse_hessian cimport FinalStep, HessianProbes
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.noise_table cimport NoiseTable
from cgcore._core.minimizer.phases cimport Accuracy, Outcome, Phase, Request, Source
from cgcore._core.minimizer.recovery cimport Recovery, Remedy
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.step_limit cimport StepLimit
from cgcore._core.minimizer.termination cimport Reason, Termination
from cgcore._core.minimizer.verification.verification cimport Verification
from cgcore._core.searches.search cimport Search


@cython.final
cdef class Minimizer:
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
    cdef NoiseTable noise_table
    cdef Equilibration equilibration
    cdef GradientCheck gradient_check
    cdef readonly Verification verification
    cdef object log  # is told of each veto and each remedy, or None
    cdef readonly FinalStep final_step  # for hess_inv="memory", or None
    cdef readonly HessianProbes hessian  # for hess_inv="differences", or None
    cdef Search regular, opening  # the second searches along steepest descent
    cdef double max_step
    cdef int most_trials
    cdef bint watched
    cdef Source source
    cdef Accuracy accuracy  # of the latest gradient
    cdef const double *last_curvature  # the latest that differences have reported, or NULL
    cdef bint wants_curvature  # with the gradient requested
    cdef bint is_fresh  # the start has yet to get its gradient
    cdef bint guesses_scale  # from x0, once its gradient is known
    cdef bint extreme  # this run has met a number above EXTREME

    cdef Request request  # in hand, or last answered
    cdef Request wanted  # until REQUEST has granted it
    cdef Phase reader  # of the answer to it
    cdef const double *gradient  # of line.trial, or NULL; valid until the next request
    cdef double told_f  # the f of line.trial, as told
    cdef DirectionKind kind  # of the line in hand
    cdef void *search  # of the line in hand: borrowed, since a reference would need the GIL
    cdef double longest  # of its steps, by the bounds and max_step
    cdef double first_step  # that the direction suggested
    cdef double first_promise  # the decrease that the slope promised for its first trial
    cdef Remedy remedy  # the latest that takes a measurement
    cdef Remedy measuring  # that one, or the noise table that it needs first
    cdef void *measurement  # in hand: borrowed, like `search`
    cdef double assumed_noise  # before the noise table in hand
    cdef bint scale_measured  # at some point after the start
    cdef double earlier_fall  # of f, in the run whose memory this one has kept
    cdef bint mismatch_is_slight  # the gradient disagrees with f, but by too little to matter
    cdef long long next_review  # an iteration
    cdef Outcome outcome  # set whenever a line is left
    cdef Outcome if_higher  # the outcome, if the point being checked is refused
    cdef bint passes  # the gradient test holds at the point accepted
    cdef bint converging  # it holds at the iterate, and PROPOSE has yet to judge that
    cdef Reason reason  # RUNNING until the outcome is LAST_STEP
    cdef readonly long long nit, nfev, njev
    cdef long long reported  # the last nit that the watchers were shown
    cdef double distance  # of the step, in the user's units, while an iterate is reported
    cdef readonly double gnorm  # while an iterate is reported, and once done

    cdef void describe(self, Source source) noexcept nogil
    cdef void count(self, long long values, long long gradients) noexcept nogil
    cdef void report(self, Accuracy accuracy) noexcept nogil
    cdef void write_point(self, double *out) noexcept nogil
    cdef void start(self, const double *x0, bint keep_memory, bint watched) noexcept nogil
    cdef void tell(self, double f, double slope, const double *gradient) noexcept nogil
    cdef void expire(self, Reason cap) noexcept nogil
    cdef void run(self, Phase phase) noexcept nogil
    cdef Phase read_start(self) noexcept nogil
    cdef Phase read_iterate(self) noexcept nogil
    cdef Phase choose_direction(self) noexcept nogil
    cdef Phase read_probe(self) noexcept nogil
    cdef Phase propose(self) noexcept nogil
    cdef Phase open_search(self) noexcept nogil
    cdef Phase judge_trial(self) noexcept nogil
    cdef Phase check_point(self) noexcept nogil
    cdef Phase read_gradient(self) noexcept nogil
    cdef Phase accept_step(self) noexcept nogil
    cdef Phase test_iterate(self) noexcept nogil
    cdef Phase move(self) noexcept nogil
    cdef Phase grant_request(self) noexcept nogil
    cdef Phase start_failed(self) noexcept nogil
    cdef Phase search_failed(self) noexcept nogil
    cdef Phase go_to_lowest(self) noexcept nogil
    cdef Phase resume(self) noexcept nogil
    cdef Phase recover(self) noexcept nogil
    cdef Phase apply(self, Remedy remedy) noexcept nogil
    cdef Phase rescale(self) noexcept nogil
    cdef Phase verify(self) noexcept nogil
    cdef Phase pursue(self, Request request) noexcept nogil
    cdef Phase conclude(self) noexcept nogil
    cdef Phase use_scale(self, bint changes) noexcept nogil
    cdef Phase use_noise(self) noexcept nogil
    cdef Phase use_gradient_check(self) noexcept nogil
    cdef Phase use_evidence(self, const Evidence *evidence) noexcept nogil
    cdef Phase wind_up(self) noexcept nogil
    cdef Phase finish(self) noexcept nogil
    cdef Phase ask(self, Request request, Phase reader) noexcept nogil
    cdef Phase ask_for_trial(self) noexcept nogil
    cdef Phase check(self, Outcome if_higher) noexcept nogil
    cdef Phase go_on(self) noexcept nogil
    cdef Phase give_up(self) noexcept nogil
    cdef Phase follow(self, DirectionKind kind) noexcept nogil
    cdef Phase take_trial(self, Outcome outcome) noexcept nogil
    cdef Phase leave_line(self, Outcome outcome) noexcept nogil
    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil
    cdef Phase stop(self, Reason reason) noexcept nogil
    cdef Evidence evidence(self, Basis basis, bint gradient_is_small) noexcept nogil
    cdef double fall(self) noexcept nogil
    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil
    cdef bint is_in_trouble(self) noexcept nogil
    cdef Reason explain(self) noexcept nogil
    cdef bint blames_gradient(self) noexcept nogil
    cdef double cost_that_matters(self) noexcept nogil
    cdef void say(self, Remedy remedy) noexcept with gil
    cdef void read_answer(self, double f, double slope, const double *gradient,
                          double user_largest) noexcept nogil
    cdef void start_search(self, Search search, double step) noexcept nogil
    cdef void update_limit(self, Search search) noexcept nogil
    cdef double longest_step(self) noexcept nogil
    cdef double expected(self) noexcept nogil
    cdef double promise(self) noexcept nogil
    cdef bint is_lost_in_noise(self) noexcept nogil
    cdef bint passes_gtol(self) noexcept nogil
    cdef bint overflows(self) noexcept nogil
    cdef void change_units(self, double *factors) noexcept nogil
    cdef bint descends(self, Search search) noexcept nogil
    cdef bint ends_search(self, Search search) noexcept nogil
