"""What looks at each iterate of a fit: the user's own tolerances, the callback, and the log."""

from typing import Any

import numpy as np

from cgcore._fitting.problem import Fit, Problem
from cgcore._result import Reason
from cgcore._result.watch import wants_result
from cgcore._types import Callback, make_result

SOUND_RATIO = (
    0.25  # As in SciPy, ftol is tested after a step that gained this share of its promise.
)
MET = "`{}` termination condition is satisfied."


def optimality(problem: Problem, x: Any, gradient: Any) -> float:
    return float(np.max(abs(gradient), initial=0, where=~problem.pressed(x, gradient)))


class Watch:
    def __init__(
        self, problem: Problem, tolerances: dict[str, float], callback: Callback, prints: bool
    ) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.callback, self.prints = callback, prints
        self.wants_result = wants_result(callback)
        self.last: tuple[int, Any, float] | None = None

    def __call__(self, fit: Fit) -> tuple[Reason, str] | None:
        last, self.last = self.last, (fit.nit, fit.x, fit.cost)
        is_new = last is not None and fit.nit > last[0]
        if self.prints and (is_new or last is None):
            print(f"Iteration {fit.nit}: {fit.nfev} evaluations, cost {fit.cost:.9g}")
        if is_new and self.callback is not None and self.stops(fit):
            return Reason.CALLBACK, "Stopped because `callback` raised `StopIteration`."
        gtol, ftol, xtol = (self.tolerances.get(name, 0) for name in ("gtol", "ftol", "xtol"))
        if gtol and fit.jacobian is not None:
            gradient = self.problem.gradient_of(fit.residuals, fit.jacobian)
            if optimality(self.problem, fit.x, gradient) < gtol:
                return Reason.GTOL, MET.format("gtol")
        if last is not None and is_new and fit.ratio > SOUND_RATIO:
            if last[2] - fit.cost < ftol * last[2]:
                return Reason.FTOL, MET.format("ftol")
            if np.linalg.norm(fit.x - last[1]) < xtol * (xtol + np.linalg.norm(fit.x)):
                return Reason.FTOL, MET.format("xtol")
        return None

    def stops(self, fit: Fit) -> bool:
        assert self.callback is not None
        x, r = fit.x.copy(), fit.residuals.copy()
        try:
            if self.wants_result:
                state = make_result(x=x, fun=r, cost=fit.cost, nit=fit.nit, nfev=fit.nfev)
                self.callback(intermediate_result=state)
            else:
                self.callback(x)
        except StopIteration:
            return True
        return False
