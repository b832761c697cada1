from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport PROBE, Direction, DirectionKind
from cgcore._core.iterate.line cimport Line
from cgcore._core.linalg.reduction cimport Reduction
from cgcore._core.linalg.space cimport Space
from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.convergence cimport Basis, Evidence
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport (
    CHECK_POINT, LEAVE_LINE, OPEN_SEARCH, OTHER_STEP, PROBE_GRADIENT, PROPOSE, READ_PROBE, REQUEST,
    STOP, VALUE, Accuracy, Outcome, Phase, Request, Source
)
from cgcore._core.minimizer.recovery cimport Recovery
from cgcore._core.minimizer.scale cimport Scale
from cgcore._core.minimizer.step_limit cimport StepLimit
from cgcore._core.minimizer.termination cimport Reason, Termination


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

    cdef Source source
    cdef Accuracy accuracy  # of the latest gradient
    cdef const double *last_curvature  # the latest that differences have reported, or NULL
    cdef bint wants_curvature  # with the gradient requested
    cdef Request wanted  # until REQUEST has granted it
    cdef Phase reader  # of the answer to it
    cdef DirectionKind kind  # of the line in hand
    cdef void *search  # of the line in hand: borrowed, since a reference would need the GIL
    cdef Outcome outcome  # set whenever a line is left
    cdef Outcome if_higher  # the outcome, if the point being checked is refused
    cdef bint converging  # the gradient test holds at the iterate, and PROPOSE has yet to judge it
    cdef Reason reason  # RUNNING until the outcome is LAST_STEP
    cdef double earlier_fall  # of f, in the run whose memory this one has kept
    cdef readonly long long nit, nfev, njev

    cdef Phase go_on(self) noexcept nogil
    cdef Phase give_up(self) noexcept nogil
    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil
    cdef Evidence evidence(self, Basis basis, bint gradient_is_small) noexcept nogil
    cdef double fall(self) noexcept nogil
    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil
    cdef bint passes_gtol(self) noexcept nogil
    cdef void change_units(self, double *factors) noexcept nogil

    cdef inline Phase ask(self, Request request, Phase reader) noexcept nogil:
        self.wanted, self.reader = request, reader
        return REQUEST

    cdef inline Phase check(self, Outcome if_higher) noexcept nogil:
        self.outcome, self.if_higher = OTHER_STEP, if_higher
        return self.ask(VALUE, CHECK_POINT)

    cdef inline Phase follow(self, DirectionKind kind) noexcept nogil:
        self.kind = kind
        if kind == PROBE:
            return self.ask(PROBE_GRADIENT, READ_PROBE)
        return PROPOSE if self.converging else OPEN_SEARCH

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

    cdef inline void withdraw_proposal(self) noexcept nogil:
        self.converging = False
