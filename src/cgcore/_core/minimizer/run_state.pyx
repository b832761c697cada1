"""The state of one run, which the loop, the remedies and the short path share."""

from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport STEEPEST, Direction
from cgcore._core.iterate cimport Best, Line
from cgcore._core.linalg.space cimport SMALL
from cgcore._core.minimizer.forecast cimport Forecast
from cgcore._core.minimizer.noise cimport NoiseLevel
from cgcore._core.minimizer.phases cimport AT_ITERATE, GRADIENT, OTHER_STEP, RECOVER, Phase
from cgcore._core.minimizer.recovery cimport Recovery
from cgcore._core.minimizer.scale cimport StepLimit
from cgcore._core.minimizer.stopping cimport FTOL, GTOL, Termination
from cgcore._core.minimizer.verdict cimport Evidence

# The bound from the gradient takes a pass, so it waits until the promise is smaller by this factor.
cdef const double WORTH_A_PASS = 1e-4


cdef class RunState:
    def __init__(self, Line line, Direction direction, Termination termination, double max_step,
                 double noise, bint nonmonotone, bint keeps_near):
        self.space, self.reduction, self.line = line.space, line.space.reduction, line
        self.direction, self.termination = direction, termination
        self.scale, self.max_step = termination.scale, max_step
        self.best = Best(line, nonmonotone)
        self.noise = NoiseLevel(line, self.best, noise)
        self.limit, self.recovery = StepLimit(self.scale, keeps_near), Recovery(self.noise)
        self.forecast = Forecast(self.space.total)

    cdef Phase go_on(self) noexcept nogil:
        return RECOVER if self.recovery.stuck else self.follow(self.direction.begin())

    cdef Phase give_up(self) noexcept nogil:
        """Give up on the method, and leave the run to the remedies."""
        self.recovery.set_stuck(True)
        return RECOVER

    cdef Phase retake_gradient(self, bint with_curvature) noexcept nogil:
        """Take the gradient at the iterate again, by central differences if there is a choice."""
        self.outcome, self.wants_curvature = OTHER_STEP, with_curvature
        if self.source.adaptive:
            self.source.points = 2
        self.line.stay()
        self.line.revisit(0, self.line.f)
        return self.ask(GRADIENT, AT_ITERATE)

    cdef bint looks_final(self) noexcept nogil:
        """Return whether a run without a tolerance should propose the iterate, now that it has its
        next direction. The promise of a step says enough only in a small problem, and not along
        steepest descent. Otherwise the trend has to agree, or else the gradient itself."""
        cdef double promise = self.expected()
        if self.kind != STEEPEST:
            if not (0 <= promise < self.forecast.ceiling and self.forecast.is_slight(promise)):
                return False
            if self.space.total <= SMALL or self.forecast.has_converged():
                return True
        elif self.forecast.ceiling < INFINITY:
            return False
        elif self.forecast.count > 1:
            return self.forecast.has_converged() and self.forecast.is_slight(promise)
        return (self.kind == STEEPEST or self.forecast.is_slight(promise / WORTH_A_PASS)) and (
            self.forecast.is_slight(self.limit.linear_gain()))

    cdef Evidence evidence(self) noexcept nogil:
        """Return what the run knows by itself, for a verification to complete."""
        cdef double trend = 0
        if self.is_proposed and self.space.total > SMALL and self.forecast.has_converged():
            trend = self.forecast.trend()
        return Evidence(self.is_proposed, self.recovery.stuck, False, self.termination.fatol,
                        self.line.f, self.forecast.expected.iterations,
                        self.best.start_f - self.line.f, trend,
                        self.expected() if self.is_proposed else 0,
                        INFINITY, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)

    cdef bint succeeds(self, bint gradient_is_small, bint f_has_stopped) noexcept nogil:
        """Apply the tolerances that the user has given, which hold to the letter."""
        if gradient_is_small or f_has_stopped:
            self.reason = GTOL if gradient_is_small else FTOL
        return gradient_is_small or f_has_stopped

    cdef void change_units(self, double *factors) noexcept nogil:
        self.scale.adopt(factors)
        self.line.rescale(factors)
        self.best.rescale(factors)
        self.direction.forget()
        self.forecast.forget_history()
