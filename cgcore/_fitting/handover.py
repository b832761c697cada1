"""The minimizer goes on from a point that Levenberg-Marquardt cannot vouch for."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from cgcore._fitting.problem import Fit, Problem
from cgcore._options.catalogue import SCALCG
from cgcore._result import Reason
from cgcore._run.run import Run
from cgcore._types import Vector

CONVERGED = "The fit has converged: its next step promises no decrease that matters."
CAPPED = "The maximum number of function evaluations is exceeded. Raise it, or go on from x."
SUCCESSES = Reason.DECREMENT, Reason.GTOL, Reason.FTOL


class Handover:
    """`best` is the lowest point so far, whatever ends the run. Without `jacobian`, the minimizer
    takes its own differences of the cost, and n + 1 calls count as one in nfev."""

    def __init__(
        self, problem: Problem, start: Fit, jacobian: Callable[[Vector, Vector], Any] | None
    ) -> None:
        self.problem, self.start, self.best, self.jacobian = problem, start, start, jacobian
        self.calls = self.nit = 0
        self.share = 1 if jacobian else start.x.size + 1
        self.noise = 0.0
        """The minimizer has measured this much noise in the residuals, as a norm."""

    def evaluate(self, x: Vector) -> Any:
        self.calls += 1
        p = self.problem
        values = p.values(x.copy())
        r = p.residuals_of(values)
        cost = p.cost_of(r)
        if cost < self.best.cost:
            self.best = replace(self.best, x=x.copy(), cost=cost, residuals=r, jacobian=None)
        if self.jacobian is None:
            return cost
        if not math.isfinite(cost):
            return cost, np.zeros_like(x)
        return cost, p.gradient_of(r, self.jacobian(x, values))

    def counted(self) -> Fit:
        start = self.start
        return replace(
            self.best,
            nit=start.nit + self.nit,
            nfev=start.nfev + self.calls // self.share,
            calls=start.calls + self.calls,
            ratio=0.0,
        )

    def report(self, _: Vector) -> None:
        self.nit += 1
        if self.problem.watch is not None and self.problem.watch(self.counted()):
            raise StopIteration

    def run(self) -> Fit:
        p, start = self.problem, self.start
        # One call is kept back for the residuals at the answer.
        left = min((p.most_trials - start.nfev - 1) * self.share, p.most_calls - start.calls - 1)
        if left < 1:
            return replace(start, reason=Reason.MAXFUN, message=CAPPED)
        options = {"bounds": Bounds(p.lower, p.upper), "maxfun": left}
        run = Run(SCALCG, start.x, self.report if p.watch else None, options)
        run.solve(self.evaluate, self.jacobian is not None or None, ())
        verdict = run.finish()
        self.nit, r = verdict.nit, self.best.residuals
        if r.any():
            noise = run.driver.minimizer.findings()["noise"]
            self.noise = noise * math.sqrt(r.size / (r @ r))
        reason = Reason.DECREMENT if verdict.success else verdict["reason"]
        message = CAPPED if reason is Reason.MAXFUN else verdict.message
        return replace(self.counted(), reason=reason, message=message)
