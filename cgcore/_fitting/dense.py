"""One fit with a dense Jacobian: the compiled solver, and the minimizer where that is unsure."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgcore._core.fitting import single
from cgcore._core.fitting.marquardt import Marquardt, State
from cgcore._fitting.differences import Differences
from cgcore._fitting.handover import CAPPED, CONVERGED, Handover
from cgcore._fitting.problem import EXACT_ERROR, Fit, Problem
from cgcore._result import Reason
from cgcore._types import Vector

MOST_HANDOVERS = 4
STALE = 1e-5  # A verdict no longer holds once the cost has fallen by this share since.
DWARFS = 1e3
CANCELLING = (
    "The parameters {} have grown until their terms cancel, and the data do not determine them. "
    "Try another start, or shift xdata towards 0."
)
UNSETTLED = "The cost keeps falling, but only slowly. Try a better start, or fewer parameters."


class Dense:
    def __init__(self, problem: Problem, first_jacobian: Any = None) -> None:
        self.problem, self.first_jacobian = problem, first_jacobian
        self.solver = solver = Marquardt(problem.values.first.size, problem.x0.size, problem.loss)
        self.differences: Differences | None = None
        self.handover: Handover | None = None
        self.stop: tuple[Reason, str] | None = None
        if callable(problem.jac):
            solver.jacobian_error = EXACT_ERROR * problem.values.epsilon
        elif problem.jac == "cs" or problem.diff_step is not None:
            self.differences = Differences(problem)
            solver.jacobian_error = self.differences.error()
        solver.steps.epsilon = problem.values.epsilon
        solver.prefers_central, solver.is_watched = problem.jac == "3-point", bool(problem.watch)
        solver.most_trials, solver.most_calls = problem.most_trials, problem.most_calls
        if problem.wants_digits:
            solver.matters = 0

    def jacobian(self, x: Vector, values: Vector) -> Any:
        if self.differences is not None:
            return self.differences(x, values).toarray()
        known, self.first_jacobian = self.first_jacobian, None
        assert callable(self.problem.jac)
        return self.problem.read_jacobian(self.problem.jac(x.copy())) if known is None else known

    def drive(self, first: Vector | None = None) -> State:
        solver, p = self.solver, self.problem
        while True:
            single.answer(solver, p.values.function, p.values.convert, p.mapper, first)
            first, state = None, solver.state
            if state is State.JACOBIAN:
                jacobian = self.jacobian(solver.point(), solver.model_values())
                solver.jacobian()[:] = jacobian
            elif state is State.ITERATE and p.watch is not None:
                if stop := p.watch(self.best()):
                    self.stop = stop
                    return state
            else:
                return state
            single.advance(solver)

    def best(self) -> Fit:
        s = self.solver
        if self.handover is not None and self.handover.best.cost < s.f:
            return self.handover.counted()
        jacobian = s.jacobian() if s.has_jacobian else None
        calls = s.calls + (self.differences.calls if self.differences else 0)
        return Fit(s.point(), s.f, s.residuals(), jacobian, s.nit, s.nfev, s.njev, calls, s.ratio)

    def solve(self) -> Fit:
        p = self.problem
        self.solver.begin(p.x0, p.lower, p.upper, p.y, p.sigma)
        state = self.drive(p.values.first)
        if state is State.NOT_FINITE:
            raise p.refuse_start()
        if state is State.UNSURE:
            return self.hand_over()
        return self.conclude(state)

    def conclude(self, state: State) -> Fit:
        fit = self.best()
        fit.reason, fit.message = self.stop or (
            (Reason.MAXFUN, CAPPED) if state is State.CAPPED else (Reason.DECREMENT, CONVERGED)
        )
        return fit

    def hand_over(self) -> Fit:
        """The solver takes up the minimizer's point again, for the last digits and the Jacobian."""
        p, solver = self.problem, self.solver
        for _ in range(MOST_HANDOVERS):
            start = self.best()
            if start.jacobian is None and callable(p.jac) and not start.nit:
                raise ValueError("jac is not finite at the start")
            is_exact = callable(p.jac) or p.jac == "cs"
            self.handover = Handover(p, start, self.jacobian if is_exact else None)
            verdict = self.handover.run()
            if verdict.reason in (Reason.MAXFUN, Reason.CALLBACK):
                return verdict
            solver.steps.least_noise = self.handover.noise
            solver.resume(
                verdict.x,
                verdict.nit - start.nit,
                verdict.nfev - start.nfev,
                verdict.calls - start.calls,
            )
            self.handover, state = None, self.drive()
            if state is State.NOT_FINITE:  # The function has not repeated its own value.
                return replace(verdict, jacobian=None)
            if state is not State.UNSURE:
                return self.conclude(state)
            if verdict.cost - solver.f <= STALE * verdict.cost:
                fit = replace(self.best(), reason=verdict.reason, message=verdict.message)
                if fit.reason is Reason.DECREMENT and (far := self.cancelling(fit)):
                    fit.reason, fit.message = Reason.PRECISION, CANCELLING.format(far)
                return fit
        return replace(self.best(), reason=Reason.MAXITER, message=UNSETTLED)

    def cancelling(self, fit: Fit) -> list[int]:
        """Return the undetermined parameters whose terms dwarf the data. The minimizer has not seen
        them grow, so it cannot tell that they are on their way to infinity."""
        p = self.problem
        if p.y is None or fit.jacobian is None:
            return []
        size = np.linalg.norm(p.residuals_of(np.zeros_like(p.y))) + np.linalg.norm(fit.residuals)
        is_large = abs(fit.x) * np.linalg.norm(fit.jacobian, axis=0) > DWARFS * size
        is_undetermined = np.isinf(self.solver.covariance(True).diagonal())
        return [int(j) for j in np.flatnonzero(is_large & is_undetermined)]

    def covariance(self, fit: Fit, is_absolute: bool) -> Vector:
        if fit.jacobian is None:
            return np.full((fit.x.size, fit.x.size), np.nan)
        return self.solver.covariance(is_absolute)
