"""The hard verdict: a run of the minimizer on the Lagrangian, in the null space of the active rows.

Its variables z are those that no bound holds firmly, and they keep their bounds. With A the active
rows, W a diagonal metric and S = A W A', a move u = z - x is split into W A' inverse(S) A u and the
rest. The Lagrangian sees only the rest, so no stiff penalty spoils the minimizer's differences. The
first part costs u'A' inverse(S) A u / 2, which keeps it at 0. A mild penalty keeps the run from
where the rows are no longer linear, and from the limits that were not active.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from cgcore._constraints.active_set import Limited
from cgcore._constraints.forms import row_norms
from cgcore._constraints.problem import Point, Problem, Stop
from cgcore._constraints.proposal import Proposal
from cgcore._constraints.schur import factorise, rows_of
from cgcore._constraints.subproblem import SOFTNESS, Model
from cgcore._types import Vector


class Reduced:
    def __init__(self, problem: Problem, proposal: Proposal, model: Model, penalty: float) -> None:
        """`penalty` is a multiple of the model's curvature."""
        self.problem, self.proposal, self.model = problem, proposal, model
        here, (is_active, is_held) = proposal.point, proposal.active(problem)
        self.free, diagonal = np.flatnonzero(~is_held), model.diagonal()
        self.h = ~is_held / diagonal
        # A variable near a bound takes little of the correction, which would push it outside.
        room = np.minimum(here.x - problem.box[0], problem.box[1] - here.x)
        self.W = self.h * np.minimum(room / proposal.sizes, 1) ** 2
        squares, active = row_norms(here.J, diagonal**-0.5) ** 2, np.flatnonzero(is_active)
        active = active[row_norms(here.J, self.h**0.5)[active] > 0]
        self.A = rows_of(here.J, active)
        self.softness = SOFTNESS * row_norms(self.A, self.h**0.5) ** 2
        self.schur = factorise(self.A, self.W, self.softness)
        self.row_penalties = np.where(squares > 0, penalty / squares, 0)
        self.bound_penalties = penalty * diagonal
        self.lower = np.where(is_active, here.c, np.minimum(problem.lower, here.c))
        self.upper = np.where(is_active, here.c, np.maximum(problem.upper, here.c))
        self.lowest, self.least, self.slope = here, here.f, math.nan
        """The run has found this point, with this value."""

    def place(self, z: Vector) -> tuple[Vector, Vector, Vector]:
        """Return x, which may lie beyond a bound, then A u and inverse(S) A u."""
        x = self.proposal.point.x.copy()
        x[self.free] = z
        across = self.A @ (x - self.proposal.point.x)
        pull = self.schur(across)
        return x - self.W * (self.A.T @ pull), across, pull

    def total(self, point: Point, x: Vector, across: Vector, pull: Vector) -> float:
        """`point` is the sample at x, within the bounds."""
        excess, beyond = point.c - point.c.clip(self.lower, self.upper), x - point.x
        penalty = self.row_penalties @ excess**2 + self.bound_penalties @ beyond**2 + across @ pull
        value = float(self.proposal.point.f + self.proposal.rise(point) + penalty / 2)
        if -math.inf < value < self.least:
            self.lowest, self.least = point, value
        return value

    def sample(self, x: Vector) -> Point:
        here, x = self.proposal.point, x.clip(*self.problem.box)
        return here if np.array_equal(x, here.x) else self.problem.sample(x)

    def value(self, z: Vector) -> float:
        placed = self.place(z)
        return self.total(self.sample(placed[0]), *placed)

    def values(self, _: object, points: Iterable[Vector]) -> list[float]:
        placed = [self.place(z) for z in points]
        samples = self.problem.samples([x.clip(*self.problem.box) for x, _, _ in placed])
        return [self.total(point, *more) for point, more in zip(samples, placed, strict=True)]

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        x, across, pull = self.place(z)
        point = self.sample(x)
        point = self.problem.derive(point) if point.J is None else point
        if point.J is None:
            return math.nan, z * math.nan
        excess = point.c - point.c.clip(self.lower, self.upper)
        g = point.g + point.J.T @ (self.row_penalties * excess - self.proposal.multipliers)
        g = np.where(x == point.x, g, self.bound_penalties * (x - point.x))
        g = (g + self.A.T @ (pull - self.schur(self.A @ (self.W * g))))[self.free]
        self.slope = float(abs(g).max())
        return self.total(point, x, across, pull), g

    def preconditioner(self, model: Limited) -> Callable[[Vector], Vector]:
        """Return the inverse Hessian, by what SQP has learnt."""
        system = model.curvature.system(self.A, self.softness, self.h)
        nothing = np.zeros(len(self.softness))

        def apply(v: Vector) -> Vector:
            whole = np.zeros(self.problem.n)
            whole[self.free] = v
            across = self.W * (self.A.T @ self.schur(self.A @ (self.W * whole)))
            z: Vector = (system(whole, nothing)[0] + across)[self.free]
            # Rounding may have left the matrix indefinite along v.
            return z if 0 < v @ z < math.inf else self.h[self.free] * v

        return apply

    def run(self, watch: Callable[[Point, float], None], **options: Any) -> OptimizeResult:
        problem, free, stops = self.problem, self.free, []

        def show(_: Vector) -> None:
            try:
                watch(self.lowest, self.slope)
            except Stop as stop:
                stops.append(stop)
                raise StopIteration from None

        options |= {"x_scale": self.proposal.sizes[free], "fatol": self.proposal.amount}
        options["bounds"] = Bounds(problem.box[0][free], problem.box[1][free])
        if isinstance(self.model, Limited):
            options["precond"] = self.preconditioner(self.model)
        start, call = self.proposal.point.x[free], problem.call
        # The minimizer would take a gradient by real differences for exact.
        if call.differenced and (call.jac or problem.derivatives.scheme) != "cs":
            workers = None if problem.mapper is None else self.values
            result = problem.minimise(self.value, None, start, show, 1, workers=workers, **options)
        else:
            cost = 1 + problem.n * call.differenced
            result = problem.minimise(self.value_and_gradient, True, start, show, cost, **options)
        if stops:
            raise stops[0]
        return result
