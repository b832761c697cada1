"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, and its outer iteration.

    L(x) = f(x) + sum of (w^2 - m^2) / 2r,   w = r (u - clip(u, lower, upper)),   u = c(x) + m / r

m are the multipliers and r the penalties. After an inner run, w become the multipliers, and the
penalties grow unless the violation has shrunk enough. The safeguards follow Birgin and Martinez,
"Practical Augmented Lagrangian Methods for Constrained Optimization" (2014).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._constraints.curvature import Curvature, Solve
from cgcore._constraints.forms import row_norms
from cgcore._constraints.problem import Point, Problem
from cgcore._constraints.step import aim
from cgcore._options.bounds import Box
from cgcore._options.catalogue import SCALCG
from cgcore._result import Reason
from cgcore._run.run import Run
from cgcore._types import Vector

MOST_ROUNDS = 200
FIRST_PENALTY = 10.0  # times the curvature that is first assumed for f
SHRINKAGE, GROWTH = 0.1, 10.0  # The penalties grow by the second unless the first is reached.
MOST_GROWTH = 1e14  # of the penalties, in all
# Infeasibility is suspected after so many rounds without progress, and so much growth.
STALLED_ROUNDS, SUSPECT_GROWTH = 3, 1e6
RESOLVED = 0.1  # An inner run ends when its step would gain this share of what the penalty holds.
FINAL = 1e-9  # or this share of the variation of f, which proposes the point for verification.


class Resolved(Exception):
    """An inner run has done enough for the multipliers to be updated."""


class Lagrangian:
    def __init__(
        self,
        problem: Problem,
        start: Point,
        options: dict[str, Any],
        watch: Callable[[Point, float], None],
        multipliers: Vector | None = None,
    ) -> None:
        """`options` are for the inner runs. `watch` sees each iterate, with the norm of L's
        gradient."""
        self.problem, self.options, self.watch = problem, options, watch
        self.point = self.latest = start
        sizes = problem.sizes
        self.unit = float(np.linalg.norm(start.g * sizes)) or abs(start.f) or 1.0
        """The change of f over the size of x."""
        self.curvature = Curvature(sizes, self.unit / math.sqrt(len(sizes)))
        excess = abs(problem.excess(start.c))
        norms = np.maximum(row_norms(start.J, sizes), excess / math.sqrt(len(sizes)))
        self.weights = np.where(norms > 0, norms, 1) ** -2.0
        self.multipliers = np.zeros(len(start.c)) if multipliers is None else multipliers
        self.growth = 1.0
        self.first_penalty = FIRST_PENALTY * self.curvature.sigma
        self.solve: Solve | None = None
        self.is_loose = True
        """The inner run may end as soon as it is `Resolved`."""
        self.message = ""

    @property
    def penalties(self) -> Vector:
        return self.growth * self.first_penalty * self.weights

    def forces(self, c: Vector) -> Vector:
        """w, which are the next multipliers."""
        penalties = self.penalties
        return penalties * self.problem.excess(c + self.multipliers / penalties)

    def penalty(self, w: Vector) -> float:
        return float(((w - self.multipliers) * (w + self.multipliers) / self.penalties).sum() / 2)

    # What an inner run calls

    def value(self, x: Vector) -> tuple[float, Vector | None]:
        point = self.latest = self.problem.at(x, self.point)
        if point.violation == math.inf:
            return math.nan, None
        w = self.forces(point.c)
        return point.f + self.penalty(w), point.g + point.J.T @ w

    def value_alone(self, x: Vector) -> float:
        point = self.problem.sample(x.copy())
        return point.f + self.penalty(self.forces(point.c))

    def precondition(self, v: Vector) -> Vector:
        """If rounding has left the inverse indefinite along v, its diagonal part stands in."""
        if self.solve is None:
            self.refresh()
        assert self.solve is not None
        z = self.solve(v)
        return z if 0 < v @ z < math.inf else v / (self.curvature.sigma * self.curvature.shape)

    def refresh(self) -> Vector:
        point, w = self.point, self.forces(self.point.c)
        g, penalties = point.g + point.J.T @ w, self.penalties
        shifted = point.c + self.multipliers / penalties
        try:
            self.solve = aim(self.problem, point, shifted, penalties, self.curvature, g)
        except RuntimeError:  # SuperLU has found the matrix singular.
            self.solve = np.zeros_like
        return np.where(self.problem.pressed(point.x, g), 0, g)

    def note_iterate(self, x: Vector) -> None:
        last, point = self.point, self.problem.at(x, self.latest)
        w = self.forces(point.c)
        y = point.g - last.g
        if point.J is not last.J:
            y += point.J.T @ w - last.J.T @ w
        s = point.x - last.x
        self.curvature.learn(
            s, y * ((s != 0) | (self.problem.box[0] < point.x) & (point.x < self.problem.box[1]))
        )
        self.point = point
        g = self.refresh()
        self.watch(point, float(abs(g).max()))
        if self.is_loose and g @ self.precondition(g) <= max(
            RESOLVED * self.held(point), self.negligible()
        ):
            raise Resolved

    def held(self, point: Point) -> float:
        """Twice the decrease that the next update of the multipliers opens up."""
        return float(((self.forces(point.c) - self.multipliers) ** 2 / self.penalties).sum())

    def negligible(self) -> float:
        return FINAL * max(min(abs(self.point.f), self.unit), FINAL * self.unit)

    # The outer iteration

    def run(self) -> Reason:
        inner, catol = self.new_inner(), self.problem.catol
        last_miss, stalled, least = math.inf, 0, math.inf
        for _ in range(MOST_ROUNDS):
            before = self.point
            result = self.minimise(inner)
            if result is not None and result.reason is Reason.UNBOUNDED:
                if (
                    self.point.violation <= catol * max(1, abs(self.point.x).max())
                    or self.growth >= MOST_GROWTH
                ):
                    return self.end(result)
                self.point, self.growth = before, self.growth * GROWTH**2
                self.curvature = Curvature(self.problem.sizes, self.unit)
                continue
            w = self.forces(self.point.c)
            miss = float(abs((w - self.multipliers) / self.penalties).max(initial=0))
            is_final = miss <= catol
            if is_final and not self.is_loose:
                assert result is not None
                self.multipliers = w
                return self.end(result)
            if result is not None and result.status == 3:
                return self.end(result)
            weighted = self.held(self.point) / self.growth
            self.multipliers, self.is_loose = w, not is_final
            if not is_final and weighted > SHRINKAGE**2 * last_miss:
                self.growth = min(self.growth * GROWTH, MOST_GROWTH)
            last_miss = weighted
            stalled = stalled + 1 if self.point.violation > max(catol, 0.9 * least) else 0
            least = min(least, self.point.violation)
            if stalled >= STALLED_ROUNDS and self.growth >= SUSPECT_GROWTH:
                if self.is_infeasible():
                    return Reason.INFEASIBLE
                stalled, least = 0, math.inf
        return Reason.PRECISION

    def new_inner(self) -> Run:
        options = self.options | {"precond": self.precondition, "memory": 1, "maxiter": math.inf}
        inner = Run(SCALCG, self.point.x, self.note_iterate, options)
        # Only the workspace for bounds lets a preconditioner change at every step.
        lower, upper = self.problem.box
        inner.change_bounds(Box(lower[None], upper[None], True))
        return inner

    def minimise(self, inner: Run) -> OptimizeResult | None:
        self.solve = None
        inner.start(self.point.x, keep_memory=False)
        # A verification would take a gradient by differences for exact, and so misjudge its errors.
        call = self.problem.call
        by_values = call.differenced and call.jac != "cs" and inner.settings.verifies
        try:
            if by_values and not self.is_loose:
                inner.solve(self.value_alone, None, ())
            else:
                inner.solve(self.value, True, ())
        except Resolved:
            return None
        result = inner.conclude()
        self.point = self.problem.at(result.x, self.point)
        return result

    def end(self, result: OptimizeResult) -> Reason:
        self.message = result.message
        return Reason(result["reason"])

    def is_infeasible(self) -> bool:
        """Minimise the violation alone. If that finds a feasible point, the run goes on there."""
        problem = self.problem

        def violation(x: Vector) -> tuple[float, Vector | None]:
            c, J = problem.constraints_at(x)
            if J is None:
                return math.nan, None
            excess = problem.excess(c)
            excess *= abs(excess).max() > problem.catol
            return float(excess @ excess) / 2, J.T @ excess

        def stop_if_feasible(intermediate_result: OptimizeResult) -> None:
            if intermediate_result.fun == 0:
                raise StopIteration

        options = {"bounds": np.transpose(problem.box), "maxtime": problem.seconds_left()}
        search = Run(SCALCG, self.point.x, stop_if_feasible, options)
        search.solve(violation, True, ())
        result = search.conclude()
        point = problem.at(result.x, self.point)
        assert problem.best is not None
        if not problem.is_feasible(problem.best):
            return bool(result.success)
        self.point = self.latest = point if problem.is_feasible(point) else problem.best
        self.multipliers, self.growth = 0 * self.multipliers, math.sqrt(self.growth)
        return False
