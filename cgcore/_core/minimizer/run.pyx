"""Where a run stands: its parts, the line in hand, and the request that it wants answered.

The phases of the loop and the remedies both move it on by its transitions. Those are the methods
that return a `Phase`, and each notes what that phase needs to know.
"""

from cgcore._core.directions.direction cimport Direction
from cgcore._core.iterate.line cimport Line
from cgcore._core.minimizer.best cimport Best
from cgcore._core.minimizer.convergence cimport (
    CONVERGED, TOLERANCES, Basis, Evidence, convergence_test
)
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport AT_ITERATE, GRADIENT, OTHER_STEP, RECOVER, Phase
from cgcore._core.minimizer.recovery cimport Recovery
from cgcore._core.minimizer.step_limit cimport StepLimit
from cgcore._core.minimizer.termination cimport FTOL, GTOL, Termination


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
        self.recovery.note_trouble(True)
        return RECOVER

    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil:
        """At the iterate, by central differences if it may choose."""
        self.outcome, self.wants_curvature = OTHER_STEP, with_curvature
        if self.source.adaptive:
            self.source.points = 2
        self.line.stay()
        self.line.revisit(0, self.line.f)
        return self.ask(GRADIENT, AT_ITERATE)

    cdef Evidence evidence(self, Basis basis, bint gradient_is_small) noexcept nogil:
        return Evidence(basis, gradient_is_small, False, self.recovery.stuck, self.line.f,
                        self.fall(), 0, 0, False, 0, 0, 0, 0, 0, 0, 0, 0)

    cdef double fall(self) noexcept nogil:
        """Of f. A warm start has next to none of its own to judge a decrease by."""
        cdef double own = self.best.start_f - self.line.f
        return own if own < 0 else max(own, self.earlier_fall)

    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil:
        """By the tolerances that the user has given."""
        cdef Evidence evidence = self.evidence(TOLERANCES, gradient_is_small)
        evidence.f_has_stopped = f_has_stopped
        if convergence_test(&evidence) != CONVERGED:
            return False
        self.reason = GTOL if gradient_is_small else FTOL
        return True

    cdef bint passes_gtol(self) noexcept nogil:
        """At the iterate, and not by the error of its differences."""
        cdef double threshold = self.termination.threshold(self.line.f)
        return max(self.termination.norm_of(self.line.v.g), self.accuracy.error) <= threshold

    cdef void change_units(self, double *factors) noexcept nogil:
        self.scale.adopt(factors)
        self.line.rescale(factors)
        self.best.rescale(factors)
        self.direction.forget()
