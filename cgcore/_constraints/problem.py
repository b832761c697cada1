"""Evaluates f and the constraints together, counts the calls, and remembers the best point.

The objective and each constraint are differenced apart. Differences of the augmented Lagrangian
would have the error of its penalty, and would give no Jacobian for the preconditioner.
"""

import math
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._constraints.forms import Block, Matrix, as_matrix, read_limits, stack
from cgcore._core.linalg.arrays import as_real
from cgcore._objectives.call import Call
from cgcore._options.checks import spread
from cgcore._options.settings import Settings
from cgcore._result import Reason
from cgcore._types import Vector

REMEMBERED = 2  # points besides the pinned one, which an inner run may ask for again
# Relative steps. The verification differences the gradient again, so those by default are central.
STEPS = {"2-point": 1.5e-8, "3-point": 6e-6, "cs": 1e-30}


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector
    c: Vector
    J: Matrix
    violation: float
    """The largest; inf if anything here is not finite."""


class Stop(Exception):
    """A cap or the callback ends the whole run, from within an inner one."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Problem:
    def __init__(
        self,
        call: Call,
        blocks: list[Block],
        box: tuple[Vector, Vector],
        shape: tuple[int, ...],
        settings: Settings,
    ) -> None:
        self.call, self.blocks, self.box, self.shape = call, blocks, box, shape
        self.settings, self.catol, self.n = settings, settings.catol, math.prod(shape)
        self.deadline = time.monotonic() + settings.maxtime
        self.nfev = self.njev = 0
        self.lower = self.upper = np.empty(0)
        self.rows: list[int] = []
        self.sizes = np.ones(self.n)
        """Of the variables, for the steps of differences."""
        self.seen: OrderedDict[bytes, Point] = OrderedDict()
        self.best: Point | None = None
        """The lowest feasible point, or else the least violating one."""

    def at(self, x: Vector, pinned: Point | None = None) -> Point:
        if pinned is not None and np.array_equal(x, pinned.x):
            return pinned
        if (point := self.seen.get(key := x.tobytes())) is None:
            point = self.seen[key] = self.evaluate(x.copy())
            if len(self.seen) > REMEMBERED:
                self.seen.popitem(last=False)
        return point

    def values_alone(self, x: Vector) -> tuple[float, Vector]:
        """f and the constraints, for a fun that gives no gradient."""
        return as_scalar(self.call_fun(x)), np.concatenate([self.values(b, x) for b in self.blocks])

    def evaluate(self, x: Vector) -> Point:
        f, g = self.objective(x)
        values = [self.values(block, x) for block in self.blocks]
        if not self.rows:
            self.rows = [len(part) for part in values]
            limits = [read_limits(*pair) for pair in zip(self.blocks, self.rows, strict=True)]
            self.lower, self.upper = (np.concatenate(side) for side in zip(*limits, strict=True))
        if [len(part) for part in values] != self.rows:
            raise ValueError("the constraints must return the same number of values at every call")
        c, J, violation = np.concatenate(values), None, math.inf
        if math.isfinite(f) and np.isfinite(c).all():
            J = stack([self.jacobian(*pair, x) for pair in zip(self.blocks, values, strict=True)])
            violation = float(abs(self.excess(c)).max(initial=0))
        point = Point(x, f, g, c, J, violation)
        if self.best is None or self.rank(point) < self.rank(self.best):
            self.best = point
        return point

    def excess(self, c: Vector) -> Vector:
        """How far each row lies beyond its limits."""
        beyond: Vector = c - c.clip(self.lower, self.upper)
        return beyond

    def pressed(self, x: Vector, g: Vector) -> NDArray[np.bool_]:
        """Which variables the gradient presses against a bound."""
        return (x <= self.box[0]) & (g >= 0) | (x >= self.box[1]) & (g <= 0)

    def rank(self, point: Point) -> tuple[float, float]:
        return max(point.violation, self.catol), point.f

    def values(self, block: Block, x: Vector) -> Vector:
        return np.array(as_real(block.values(x.reshape(self.shape).copy()), block.name)).ravel()

    def jacobian(self, block: Block, c: Vector, x: Vector) -> Matrix:
        if isinstance(block.jacobian, str):
            scheme = "cs" if block.jacobian == "cs" else self.settings.diff or "3-point"
            return self.differences(lambda z: block.values(z.reshape(self.shape)), x, c, scheme)
        if not callable(block.jacobian) or hasattr(block.jacobian, "matvec"):
            return block.jacobian
        given = block.jacobian(x.reshape(self.shape).copy())
        return as_matrix(given, f"the Jacobian of {block.name}", len(c), self.n)

    # The objective

    def call_fun(self, x: Any, *more: Vector) -> Any:
        if self.nfev + 1 > self.settings.maxfun:
            raise Stop(Reason.MAXFUN)
        if self.nfev and time.monotonic() > self.deadline:
            raise Stop(Reason.MAXTIME)
        self.nfev += 1
        return self.call.fun(x.reshape(self.shape).copy(), *more, *self.call.args)

    def objective(self, x: Vector) -> tuple[float, Vector]:
        kind, g = self.call.kind, np.full(self.shape, np.nan)
        value = self.call_fun(x, *[g][: kind == "inplace"])
        if kind == "combined":
            if not isinstance(value, tuple | list) or len(value) < 2:
                raise TypeError(
                    f"with jac=True, fun must return the pair (f, gradient), not {value!r:.60}"
                )
            value, g = value[:2]
        if not math.isfinite(f := as_scalar(value)):
            return f, np.full(self.n, np.nan)
        if kind == "separate":
            g = self.call.jac(x.reshape(self.shape).copy(), *self.call.args)
        elif kind == "values":
            g = self.differences(self.call_fun, x, np.array([f]), self.call.jac or "3-point")
        self.njev += 1
        g = np.array(as_real(g, "the gradient")).ravel()
        if len(g) != self.n:
            raise ValueError(f"the gradient must have the shape of x0, {self.shape}, not {g.shape}")
        return f, g

    def differences(
        self, function: Callable[[Any], Any], x: Vector, here: Vector, scheme: str
    ) -> Vector:
        """The Jacobian, from points within the bounds. A fixed variable gets a column of zeros."""
        settings, (lower, upper) = self.settings, self.box
        relative = spread("finite_diff_rel_step", settings.finite_diff_rel_step, (self.n,))
        steps = spread("eps", settings.eps, (self.n,))
        if steps is None:
            steps = (STEPS[scheme] if relative is None else relative) * np.maximum(
                abs(x), self.sizes
            )
        jacobian = np.zeros((len(here), self.n))

        def slope(i: int, move: float) -> tuple[float, Vector]:
            z = x.copy()
            z[i] = min(max(x[i] + move, lower[i]), upper[i])
            move = z[i] - x[i]
            return move, (as_real(function(z), "a value").ravel() - here) / move

        for i in map(int, np.flatnonzero(lower < upper)):
            h, above, below = steps[i], upper[i] - x[i], x[i] - lower[i]
            inward = min(h, above / 2) if above >= min(below, 2 * h) else -min(h, below / 2)
            if scheme == "cs":
                jacobian[:, i] = (
                    np.imag(function(x + 1j * h * (np.arange(self.n) == i))).ravel() / h
                )
            elif scheme == "2-point":
                jacobian[:, i] = slope(i, inward)[1]
            else:  # The slope at x of the parabola through three points
                moves = (h, -h) if min(above, below) >= h else (inward, 2 * inward)
                (a, to_a), (b, to_b) = (slope(i, move) for move in moves)
                jacobian[:, i] = (b * to_a - a * to_b) / (b - a)
        return jacobian


def as_scalar(value: Any) -> float:
    array = as_real(value, "the value of fun")
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return float(array.item())
