"""Levenberg-Marquardt for a sparse Jacobian or an operator.

Undetermined directions are normal at this size, so the least damping holds them still, and the rank
is not tested. Only a stall goes to the minimizer.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cgcore._core.fitting import single
from cgcore._core.fitting.marquardt import STEP_CURVATURE, Marquardt
from cgcore._core.fitting.steps import Steps
from cgcore._fitting.differences import Differences
from cgcore._fitting.handover import CAPPED, CONVERGED, Handover
from cgcore._fitting.normal import Normal, column_norms
from cgcore._fitting.problem import EXACT_ERROR, Fit, Problem, scale_rows
from cgcore._result import Reason
from cgcore._types import Vector

MATTERS = 1e-9  # A decrease matters from this share of the cost on.
# The errors of differences promise a decrease along an undetermined direction, which no step finds.
# So refused steps are no stall if a damping this slight leaves nothing that matters.
SLIGHT_DAMPING = 1e-7
POOR_RATIO = 0.9  # A step that gains less of its promise is corrected for the residuals' bend.
MOST_BEND = 0.5  # A correction is tried if it is under this share of the step.
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e-14, 1e20
MOST_RELIEF = 0.03  # A good step multiplies the damping by no less than this.
GROWTH = 10  # The k-th refused one multiplies it by the k-th power of this.
ROUNDINGS = 4  # The residuals may be wrong by so many rounding errors.
MOST_ITERATIONS = 1000


class Trial(NamedTuple):
    x: Vector
    values: Vector
    residuals: Vector
    cost: float


class Large:
    def __init__(self, problem: Problem, first_jacobian: Any = None) -> None:
        self.problem, self.normal = problem, Normal()
        self.differences = None if callable(problem.jac) else Differences(problem)
        self.steps = Steps(problem.x0.size)
        self.steps.epsilon = problem.values.epsilon
        self.steps.begin(problem.x0, 0)
        self.handover: Handover | None = None
        self.values, self.damping = problem.values.first, FIRST_DAMPING
        r = problem.residuals_of(self.values)
        self.fit = Fit(problem.x0, problem.cost_of(r), r, first_jacobian, 0, 1, 0, 1)

    def jacobian(self, x: Vector, values: Vector) -> Any:
        self.fit.njev += 1
        if self.differences is not None:
            return self.differences(x, values)
        assert callable(self.problem.jac)
        jacobian = self.problem.read_jacobian(self.problem.jac(x.copy()))
        return sparse.csr_array(jacobian) if isinstance(jacobian, np.ndarray) else jacobian

    def best(self) -> Fit:
        fit = self.fit if self.handover is None else self.handover.counted()
        return replace(fit, calls=fit.nfev + (self.differences.calls if self.differences else 0))

    def end(self, reason: Reason, message: str) -> Fit:
        return replace(self.best(), reason=reason, message=message)

    def solve(self) -> Fit:
        p, fit = self.problem, self.fit
        if not np.isfinite(fit.cost):
            raise p.refuse_start()
        fit.njev = int(fit.jacobian is not None)
        while fit.nit < MOST_ITERATIONS:
            if fit.jacobian is None:
                fit.jacobian = self.jacobian(fit.x, self.values)
            if p.watch is not None and (stop := p.watch(self.best())):
                return self.end(*stop)
            reason = self.iterate()
            if reason is Reason.PRECISION:
                break
            if reason is not None:
                return self.end(reason, CAPPED if reason is Reason.MAXFUN else CONVERGED)
        return self.hand_over()

    def iterate(self) -> Reason | None:
        """Take one step, or return why there is none. PRECISION stands for a stall."""
        p, fit = self.problem, self.fit
        x, r = fit.x, fit.residuals
        roots, working = p.loss.model_of(r, p.counts(r), STEP_CURVATURE)
        K = scale_rows(fit.jacobian, roots)
        norms, size = column_norms(K), float(np.linalg.norm(working))
        if not np.isfinite(norms).all():
            if callable(p.jac) and not fit.nit:
                raise ValueError("jac is not finite at the start")
            return Reason.PRECISION
        noise = ROUNDINGS * self.steps.noise_of(x, norms, size)
        noise *= noise + size / np.sqrt(r.size)
        g = np.ravel(K.T @ working)
        units = np.divide(~p.pressed(x, g), norms, out=np.zeros(x.size), where=norms > 0)
        step, refusals = self.normal.prepare(K, units), 0
        while self.damping < MOST_DAMPING:
            s = step(self.damping, working)
            # This is the promise of the step before any bound has cut it short.
            promise = (self.damping * s @ s - (g * units) @ s) / 2
            if promise <= MATTERS * (refusals > 0 or not p.wants_digits) * fit.cost + noise:
                if self.damping > LEAST_DAMPING and not refusals:
                    self.damping = LEAST_DAMPING
                    continue
                is_done = self.damping <= SLIGHT_DAMPING and (fit.nit or fit.cost <= noise)
                return Reason.DECREMENT if is_done else Reason.PRECISION
            if not self.may_call():
                return Reason.MAXFUN
            z = self.confine(x + units * s, K, units, working)
            change = np.ravel(K @ (z - x))
            if (promise := -(working + change / 2) @ change) > 0:
                trial = self.evaluate(z)
                is_poor = POOR_RATIO * promise > fit.cost - trial.cost > -np.inf
                if is_poor and self.may_call():
                    # The trial shows how the residuals bend along the step.
                    bend = step(self.damping, roots * (trial.residuals - r) - change)
                    if bend @ bend < MOST_BEND**2 * (s @ s):
                        bent = self.evaluate((z + units * bend).clip(p.lower, p.upper))
                        trial = bent if bent.cost < trial.cost else trial
                if trial.cost < fit.cost:
                    self.accept(trial, float(promise))
                    return None
            refusals += 1
            self.damping *= GROWTH**refusals
        return Reason.PRECISION

    def may_call(self) -> bool:
        p = self.problem
        return self.fit.nfev < p.most_trials and self.best().calls < p.most_calls

    def confine(self, z: Vector, K: Any, units: Vector, working: Vector) -> Vector:
        """Fix the variables that have met a bound, and solve once more for the others."""
        p = self.problem
        inside = z.clip(p.lower, p.upper)
        if not (met := inside != z).any():
            return z
        z, units = np.where(met, inside, self.fit.x), units * ~met
        s = self.normal.prepare(K, units)(self.damping, working + np.ravel(K @ (z - self.fit.x)))
        confined: Vector = np.clip(z + units * s, p.lower, p.upper)
        return confined

    def evaluate(self, z: Vector) -> Trial:
        self.fit.nfev += 1
        values = self.problem.values(z.copy())
        r = self.problem.residuals_of(values)
        return Trial(z, values, r, self.problem.cost_of(r))

    def accept(self, trial: Trial, promise: float) -> None:
        fit = self.fit
        fit.ratio = (fit.cost - trial.cost) / promise
        relief = max(MOST_RELIEF, 1 - (2 * min(fit.ratio, 1) - 1) ** 3)
        self.damping = max(relief * self.damping, LEAST_DAMPING)
        fit.x, self.values, fit.residuals, fit.cost = trial
        fit.jacobian, fit.nit = None, fit.nit + 1

    def hand_over(self) -> Fit:
        p = self.problem
        self.handover = Handover(p, self.best(), self.jacobian)
        verdict = self.handover.run()
        if verdict.jacobian is None and verdict.reason is not Reason.MAXFUN:
            verdict.jacobian = self.jacobian(verdict.x, p.values(verdict.x.copy()))
            verdict.nfev += 1
        return replace(verdict, njev=self.fit.njev)

    def covariance(self, fit: Fit, is_absolute: bool) -> Vector:
        """Return the dense covariance, by the compiled solver at this one point."""
        assert fit.jacobian is not None
        jacobian = fit.jacobian @ np.eye(fit.x.size)
        p = self.problem
        solver = Marquardt(len(jacobian), fit.x.size, p.loss)
        solver.jacobian_error = (
            self.differences.error() if self.differences else EXACT_ERROR * p.values.epsilon
        )
        solver.is_watched = True
        solver.begin(fit.x, p.lower, p.upper, p.y, p.sigma)
        single.answer(solver, p.values.function, p.values.convert)
        solver.jacobian()[:] = jacobian
        single.advance(solver)
        return solver.covariance(is_absolute)
