"""Evaluates f and the constraints together, counts the calls, and remembers the best point."""

import math
import time
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._constraints.derivatives import Derivatives
from cgcore._constraints.forms import (
    Block,
    Matrix,
    as_gradient,
    as_scalar,
    is_finite,
    magnitudes,
    read_limits,
    stack,
)
from cgcore._constraints.simulation import OBJECTIVE, Simulation
from cgcore._core.linalg.arrays import as_real
from cgcore._objectives.call import Call
from cgcore._options.catalogue import SCALCG
from cgcore._options.settings import Settings
from cgcore._result import Reason
from cgcore._run.run import Run
from cgcore._types import Callback, Mapper, Vector

ROUNDING = 4 * float(np.finfo(float).eps)  # A row errs by this share of the sum of its terms.


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector
    c: Vector
    J: Matrix
    """It is None until it is asked for, and if anything here is not finite."""
    violation: float
    """This is the largest one. It is inf if f or a constraint is not finite."""


class Stop(Exception):
    """A cap, the callback or a verdict ends the run. It is never raised within the minimizer."""

    def __init__(self, reason: Reason, culprit: str = "") -> None:
        self.reason, self.culprit = reason, culprit


class Problem:
    def __init__(
        self,
        call: Call,
        blocks: list[Block],
        box: tuple[Vector, Vector],
        shape: tuple[int, ...],
        settings: Settings,
        has_catol: bool,
    ) -> None:
        self.call, self.blocks, self.box, self.n = call, blocks, box, math.prod(shape)
        self.settings, self.has_catol = settings, has_catol
        self.simulation = Simulation(call, blocks, shape)
        self.derivatives = Derivatives(call, blocks, box, settings, self.simulation)
        self.everything = [OBJECTIVE, *range(len(blocks))]
        self.mapper: Mapper | None = None
        self.deadline = time.monotonic() + settings.maxtime
        self.nfev = self.njev = 0
        self.keeping = [block for block in blocks if np.any(block.kept)]
        self.fault = ""
        """This names what was last not finite."""
        self.lower = self.upper = np.empty(0)
        self.rows: list[int] = []
        self.sizes = np.ones(self.n)
        """A variable's size is the larger of this and its magnitude."""
        self.best: Point | None = None
        """The lowest feasible point, or else the least violating one."""
        self.best_rank = math.inf, math.inf

    def sample(self, x: Vector) -> Point:
        """Return f and the constraints, with the gradient only if fun gives it anyway."""
        f, given = math.inf, None
        if not self.breaks_kept_row(x):
            self.spend(1)
            value, given = self.simulation.objective(x)
            f = as_scalar(value)
        has_gradient = math.isfinite(f) and self.call.kind in ("combined", "inplace")
        g = as_gradient(given, self.simulation.shape) if has_gradient else x * math.nan
        return self.point(x, f, g, self.constraints(x))

    def samples(self, points: list[Vector]) -> Iterator[Point]:
        """Sample without gradients, on the workers if there are any."""
        if self.mapper is None or any(map(self.breaks_kept_row, points)):
            return map(self.sample, points)
        pairs = zip(points, self.evaluate(self.everything, points), strict=True)
        return (self.point(x, float(v[0]), x * math.nan, v[1:]) for x, v in pairs)

    def point(self, x: Vector, f: float, g: Vector, c: Vector) -> Point:
        is_defined = math.isfinite(f) and np.isfinite(c).all()
        violation = float(abs(self.excess(c)).max(initial=0)) if is_defined else math.inf
        return self.remember(Point(x, f, g, c, None, violation))

    def derive(self, point: Point) -> Point:
        """Complete a sample with its derivatives."""
        x, f, g, c = point[:4]
        self.fault = "f or a constraint"
        if point.violation == math.inf:
            return point
        g, matrices = self.derivatives.at(x, self.sizes, (f, g, self.split(c)), self.evaluate)
        self.njev += 1
        names = ["The gradient of f", *map(self.jacobian_name, range(len(matrices)))]
        checked = zip(names, [g, *matrices], strict=True)
        self.fault = next((name for name, matrix in checked if not is_finite(matrix)), "")
        J = None if self.fault else stack(matrices)
        return self.remember(Point(x, f, g, c, J, point.violation))

    def remember(self, point: Point) -> Point:
        rank = 0 if self.is_feasible(point) else point.violation, point.f
        if self.best is None or rank <= self.best_rank:
            self.best, self.best_rank = point, rank
        return point

    # The constraints

    def constraints(self, x: Vector) -> Vector:
        parts = []
        for block in self.blocks:
            answer = self.simulation.run(block.values, x)
            if not self.rows and np.asarray(answer).dtype == bool:
                raise TypeError(
                    f"{block.name} returns True or False, but must return by how much it is met: "
                    "write a - b for a >= b"
                )
            parts.append(np.array(as_real(answer, block.name)).ravel())
        if not self.rows:
            self.rows = [len(part) for part in parts]
            limits = [read_limits(*pair) for pair in zip(self.blocks, self.rows, strict=True)]
            self.lower, self.upper = (np.concatenate(side) for side in zip(*limits, strict=True))
        if [len(part) for part in parts] != self.rows:
            raise ValueError("the constraints must return the same number of values at every call")
        return np.concatenate(parts)

    def jacobian(self, x: Vector, c: Vector) -> Matrix:
        """It takes no call of f."""
        values = math.nan, x, self.split(c)
        return stack(self.derivatives.at(x, self.sizes, values, self.evaluate)[1])

    def split(self, c: Vector) -> list[Vector]:
        ends = accumulate(self.rows)
        return [c[end - rows : end] for rows, end in zip(self.rows, ends, strict=True)]

    def block_of(self, row: int) -> int:
        return int(np.searchsorted(np.cumsum(self.rows), row, "right"))

    def jacobian_name(self, k: int) -> str:
        return f"The Jacobian of {self.blocks[k].name}"

    def breaks_kept_row(self, x: Vector) -> bool:
        for block in self.keeping:
            c = block.jacobian @ x
            beyond = abs(c - c.clip(block.lower, block.upper))
            if (block.kept & (beyond > ROUNDING * magnitudes(block.jacobian, abs(x)))).any():
                if not self.rows:
                    raise ValueError(f"x0 does not meet {block.name}, which has keep_feasible")
                return True
        return False

    def excess(self, c: Vector) -> Vector:
        """Return how far each row lies beyond its limits."""
        beyond: Vector = c - c.clip(self.lower, self.upper)
        return beyond

    def tolerances(self, x: Vector, J: Matrix) -> Any:
        """Unless the user gave catol, it gives way to the rounding error of a large row."""
        if self.has_catol or J is None:
            return self.settings.catol
        return np.maximum(self.settings.catol, ROUNDING * magnitudes(J, abs(x)))

    def is_feasible(self, point: Point) -> bool:
        if point.violation <= self.settings.catol or point.J is None:
            return point.violation <= self.settings.catol
        return bool((abs(self.excess(point.c)) <= self.tolerances(point.x, point.J)).all())

    # The calls and their caps

    def spend(self, calls: int) -> None:
        if self.nfev + calls > self.settings.maxfun:
            raise Stop(Reason.MAXFUN)
        if self.nfev and time.monotonic() > self.deadline:
            raise Stop(Reason.MAXTIME)
        self.nfev += calls

    def evaluate(self, members: list[int], points: Iterable[Any]) -> Iterator[Any]:
        """Yield the values of these functions at each point."""
        cost, jobs = int(OBJECTIVE in members), ([members, x] for x in points)
        if self.mapper is None:
            for job in jobs:
                self.spend(cost)
                yield self.simulation(job)
        elif listed := list(jobs):
            self.spend(cost * len(listed))
            yield from self.mapper(self.simulation, listed)

    def minimise(
        self, fun: Any, jac: Any, x0: Vector, callback: Callback, cost: int, **options: Any
    ) -> OptimizeResult:
        """Run the minimizer, which takes over what is left of the caps. Each of its calls makes
        at most `cost` calls of f."""
        deadline, self.deadline = self.deadline, math.inf
        left = self.settings.maxfun - self.nfev
        caps = {
            "maxfun": left // cost if left < math.inf else None,
            "maxtime": max(deadline - time.monotonic(), 0),
        }
        run = Run(SCALCG, x0, callback, options | caps)
        run.solve(fun, jac, ())
        self.deadline, result = deadline, run.conclude()
        if result.reason in (Reason.MAXFUN, Reason.MAXTIME):
            raise Stop(result.reason)
        return result
