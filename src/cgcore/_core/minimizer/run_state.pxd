from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport CONJUGATE, PROBE, Direction, DirectionKind
from cgcore._core.iterate cimport Best, Line
from cgcore._core.linalg.space cimport Reduction, Space
from cgcore._core.minimizer.forecast cimport Forecast
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport (
    CHECK_POINT, LEAVE_LINE, OPEN_SEARCH, OTHER_STEP, PROBE_GRADIENT, PROPOSE, READ_PROBE, REQUEST,
    SEARCH, STOP, VALUE, VALUE_AND_SLOPE, WOLFE_STEP, Accuracy, Outcome, Phase, Request, Source
)
from cgcore._core.minimizer.recovery cimport Recovery
from cgcore._core.minimizer.scale cimport Scale, StepLimit
from cgcore._core.minimizer.stopping cimport Reason, Termination
from cgcore._core.minimizer.verdict cimport Evidence


cdef class RunState:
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
    cdef Forecast forecast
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
    cdef bint is_proposed  # The iterate is held for final, and no verdict has been drawn yet.
    cdef Reason reason  # It is RUNNING until the outcome is LAST_STEP.
    cdef readonly long long nit, nfev, njev

    cdef Phase go_on(self) noexcept nogil
    cdef Phase give_up(self) noexcept nogil
    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil
    cdef Evidence evidence(self) noexcept nogil
    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil
    cdef bint looks_final(self) noexcept nogil
    cdef void change_units(self, double *factors) noexcept nogil

    cdef inline Phase ask(self, Request request, Phase reader) noexcept nogil:
        self.wanted, self.reader = request, reader
        return REQUEST

    cdef inline void count_iteration(self) noexcept nogil:
        self.nit += 1

    cdef inline Phase ask_for_first_trial(self) noexcept nogil:
        """Ask for the first trial of a direction that the short path has found."""
        self.kind, self.outcome = CONJUGATE, WOLFE_STEP
        return self.ask(VALUE_AND_SLOPE, SEARCH)

    cdef inline Phase check(self, Outcome if_higher) noexcept nogil:
        self.outcome, self.if_higher = OTHER_STEP, if_higher
        return self.ask(VALUE, CHECK_POINT)

    cdef inline Phase follow(self, DirectionKind kind) noexcept nogil:
        self.kind = kind
        if kind == PROBE:
            return self.ask(PROBE_GRADIENT, READ_PROBE)
        return PROPOSE if self.termination.verifies and self.looks_final() else OPEN_SEARCH

    cdef inline double expected(self) noexcept nogil:
        """Return the decrease from the iterate to where the method expects the line minimum."""
        return (self.line.f - self.line.origin.f
                - self.direction.model_step() * self.line.origin.slope / 2)

    cdef inline Phase leave_line(self, Outcome outcome) noexcept nogil:
        self.outcome = outcome
        return LEAVE_LINE

    cdef inline Phase stop(self, Reason reason) noexcept nogil:
        self.reason = reason
        return STOP

    cdef inline double longest_step(self) noexcept nogil:
        """Return the longest step that the bounds and max_step allow."""
        if self.max_step == INFINITY:
            return self.line.limit
        return min(self.line.limit, self.max_step / self.scale.length(INFINITY))

    cdef inline void set_proposed(self, bint is_proposed) noexcept nogil:
        self.is_proposed = is_proposed
