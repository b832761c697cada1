"""Evaluates f and the constraints together, counts the calls, and remembers the best point.

f and the constraints are asked for at the same points, one after the other, so that one cached
simulation can serve both.
"""

import math
import time
from collections import OrderedDict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cgcore._constraints.differences import STEPS, jacobian
from cgcore._constraints.forms import Block, Matrix, as_matrix, read_limits, stack
from cgcore._core.fitting.colours import colour_columns
from cgcore._core.linalg.arrays import as_real
from cgcore._objectives.call import Call
from cgcore._options.checks import spread
from cgcore._options.settings import Settings
from cgcore._result import Reason
from cgcore._types import Vector

REMEMBERED = 2  # points besides the pinned one, which an inner run may ask for again
ROUNDING = 4 * float(np.finfo(float).eps)  # A row errs by this share of the sum of its terms.


class Point(NamedTuple):
    x: Vector
    f: float
    g: Vector
    c: Vector
    J: Matrix
    violation: float
    """This is the largest one. It is inf if anything here is not finite, or not yet known."""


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
        has_catol: bool,
    ) -> None:
        self.call, self.blocks, self.box, self.shape = call, blocks, box, shape
        self.settings, self.catol, self.n = settings, settings.catol, math.prod(shape)
        self.deadline = time.monotonic() + settings.maxtime
        self.nfev = self.njev = 0
        self.has_catol, self.errors = has_catol, np.geterr()
        self.has_differences = call.differenced or any(isinstance(b.jacobian, str) for b in blocks)
        self.keeping = [block for block in blocks if np.any(block.kept)]
        self.is_forward = True
        """Differences are forward ones, unless the user has chosen a scheme."""
        self.patterns: dict[str, tuple[Any, Any]] = {}
        self.fault = ""
        """This names what was last not finite."""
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
            point = self.seen[key] = self.derive(self.sample(x.copy()))
            if len(self.seen) > REMEMBERED:
                self.seen.popitem(last=False)
        return point

    def sample(self, x: Vector) -> Point:
        """Return f and the constraints, with the gradient only if fun gives it anyway."""
        f, g = (math.inf, x * math.nan) if self.breaks_kept_row(x) else self.objective(x)
        values = [self.values(block, x) for block in self.blocks]
        if not self.rows:
            self.rows = [len(part) for part in values]
            limits = [read_limits(*pair) for pair in zip(self.blocks, self.rows, strict=True)]
            self.lower, self.upper = (np.concatenate(side) for side in zip(*limits, strict=True))
        if [len(part) for part in values] != self.rows:
            raise ValueError("the constraints must return the same number of values at every call")
        return Point(x, f, g, np.concatenate(values), None, math.inf)

    def breaks_kept_row(self, x: Vector) -> bool:
        for block in self.keeping:
            c = block.jacobian @ x
            beyond = abs(c - c.clip(block.lower, block.upper))
            if (block.kept & (beyond > ROUNDING * (abs(block.jacobian) @ abs(x)))).any():
                if not self.rows:
                    raise ValueError(f"x0 does not meet {block.name}, which has keep_feasible")
                return True
        return False

    def constraints_at(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return the constraints and their Jacobian, or None for it, without a call of f."""
        parts = [self.values(block, x) for block in self.blocks]
        if not np.isfinite(c := np.concatenate(parts)).all():
            return c, None
        return c, stack(self.derivatives(x, math.nan, x, parts)[1])

    def name_of(self, row: int) -> str:
        return self.blocks[int(np.searchsorted(np.cumsum(self.rows), row, "right"))].name

    def derive(self, point: Point) -> Point:
        """Complete a sample with its derivatives."""
        x, f, g, c = point[:4]
        self.fault = "f or a constraint"
        if math.isfinite(f) and np.isfinite(c).all():
            ends = np.cumsum(self.rows)
            parts = [c[end - rows : end] for rows, end in zip(self.rows, ends, strict=True)]
            g, matrices = self.derivatives(x, f, g, parts)
            self.njev += 1
            names = [f"The Jacobian of {block.name}" for block in self.blocks]
            checked = zip(["The gradient of f", *names], [g, *matrices], strict=True)
            self.fault = next((name for name, matrix in checked if not is_finite(matrix)), "")
            violation = math.inf if self.fault else float(abs(self.excess(c)).max(initial=0))
            point = Point(x, f, g, c, None if self.fault else stack(matrices), violation)
        if self.best is None or self.rank(point) < self.rank(self.best):
            self.best = point
        return point

    def is_feasible(self, point: Point) -> bool:
        """Unless the user gave catol, it gives way to the rounding error of a large row."""
        if point.violation <= self.catol or self.has_catol or point.J is None:
            return point.violation <= self.catol
        if hasattr(point.J, "matvec"):
            return False
        rounding = ROUNDING * (abs(point.J) @ abs(point.x))
        return bool((abs(self.excess(point.c)) <= np.maximum(self.catol, rounding)).all())

    def excess(self, c: Vector) -> Vector:
        """How far each row lies beyond its limits."""
        beyond: Vector = c - c.clip(self.lower, self.upper)
        return beyond

    def pressed(self, x: Vector, g: Vector) -> NDArray[np.bool_]:
        """Which variables the gradient presses against a bound."""
        return (x <= self.box[0]) & (g >= 0) | (x >= self.box[1]) & (g <= 0)

    def rank(self, point: Point) -> tuple[float, float]:
        return 0 if self.is_feasible(point) else point.violation, point.f

    def raw_values(self, block: Block, x: Any) -> Any:
        with np.errstate(**self.errors):
            answer = block.values(x.reshape(self.shape).copy())
        if not self.rows and np.asarray(answer).dtype == bool:
            raise TypeError(
                f"{block.name} returns True or False, but must return by how much it is met: "
                "write a - b for a >= b"
            )
        return answer

    def values(self, block: Block, x: Vector) -> Vector:
        return np.array(as_real(self.raw_values(block, x), block.name)).ravel()

    # The derivatives

    def derivatives(
        self, x: Vector, f: float, g: Vector, parts: list[Vector]
    ) -> tuple[Vector, list[Matrix]]:
        """What is differenced in the same way is differenced together. If f is NaN, it is
        left out."""
        found: dict[int, Matrix] = {}  # The key of f is -1.
        groups: dict[tuple[str, int], list[int]] = {}
        if self.call.differenced and not math.isnan(f):
            groups[self.call.jac or self.scheme(), -1] = [-1]
        elif self.call.kind == "separate" and not math.isnan(f):
            with np.errstate(**self.errors):
                g = self.as_gradient(self.call.jac(x.reshape(self.shape).copy(), *self.call.args))
        for k, block in enumerate(self.blocks):
            if isinstance(block.jacobian, str):
                scheme = self.scheme() if block.jacobian == "2-point" else block.jacobian
                groups.setdefault((scheme, -1 if block.sparsity is None else k), []).append(k)
            elif not callable(block.jacobian) or hasattr(block.jacobian, "matvec"):
                found[k] = block.jacobian
            else:
                with np.errstate(**self.errors):
                    given = block.jacobian(x.reshape(self.shape).copy())
                found[k] = as_matrix(given, f"the Jacobian of {block.name}", len(parts[k]), self.n)
        for (scheme, patterned), members in groups.items():
            here = [np.array([f]) if k < 0 else parts[k] for k in members]
            pattern = None if patterned < 0 else self.pattern(self.blocks[patterned], len(here[0]))
            steps, joined = self.steps(x, scheme), partial(self.joined, members)
            matrix = jacobian(joined, x, np.concatenate(here), steps, self.box, scheme, pattern)
            for k, part, end in zip(members, here, np.cumsum([*map(len, here)]), strict=True):
                found[k] = matrix[end - len(part) : end]
        return found[-1][0] if -1 in found else g, [found[k] for k in range(len(parts))]

    def scheme(self) -> str:
        return self.settings.diff or ("2-point" if self.is_forward else "3-point")

    def joined(self, members: list[int], x: Any) -> Any:
        answers = (
            self.call_fun(x) if k < 0 else self.raw_values(self.blocks[k], x) for k in members
        )
        return np.concatenate([np.ravel(answer) for answer in answers])

    def steps(self, x: Vector, scheme: str) -> Vector:
        relative = spread("finite_diff_rel_step", self.settings.finite_diff_rel_step, (self.n,))
        steps = spread("eps", self.settings.eps, (self.n,))
        if steps is None:
            steps = (STEPS[scheme] if relative is None else relative) * np.maximum(
                abs(x), self.sizes
            )
        return steps

    def pattern(self, block: Block, rows: int) -> tuple[Any, Any]:
        if block.name not in self.patterns:
            entries: Any = sparse.csr_array(block.sparsity, dtype=bool)
            if entries.shape != (rows, self.n):
                raise ValueError(
                    f"the finite_diff_jac_sparsity of {block.name} must be {rows} by {self.n}"
                )
            self.patterns[block.name] = entries.tocoo(), colour_columns(entries)
        return self.patterns[block.name]

    # The objective

    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 1e-9)

    def call_fun(self, x: Any, *more: Vector) -> Any:
        if self.nfev + 1 > self.settings.maxfun:
            raise Stop(Reason.MAXFUN)
        if self.nfev and time.monotonic() > self.deadline:
            raise Stop(Reason.MAXTIME)
        self.nfev += 1
        with np.errstate(**self.errors):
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
        return f, self.as_gradient(g)

    def as_gradient(self, given: Any) -> Vector:
        g = np.array(as_real(given, "the gradient")).ravel()
        if len(g) != self.n:
            raise ValueError(f"the gradient must have the shape of x0, {self.shape}, not {g.shape}")
        return g


def is_finite(matrix: Matrix) -> bool:
    if hasattr(matrix, "matvec"):
        return True
    return bool(np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all())


def as_scalar(value: Any) -> float:
    array = as_real(value, "the value of fun")
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return float(array.item())
