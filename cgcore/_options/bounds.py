"""Bounds, in whatever form they were written."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._core.linalg.arrays import as_real
from cgcore._core.linalg.space import are_ordered, holds_only, mark_active
from cgcore._options.catalogue import Method
from cgcore._types import Vector

if TYPE_CHECKING:
    from cgcore._core.objectives.driver import Driver


class Box(NamedTuple):
    """Our own copies, each of shape (1 or rows, 1 or n)."""

    lower: Vector
    upper: Vector
    is_finite: bool
    """Whether any bound is."""

    def confine(self, driver: "Driver") -> None:
        box = driver.minimizer.line.box
        assert box is not None
        box.set(self.lower, self.upper)

    def active_mask(self, x: Vector) -> NDArray[np.int8]:
        """-1 on a lower bound and 1 on an upper. `x` is a point, or the rows of a batch."""
        return mark_active(x, self.lower, self.upper)


UNBOUNDED = Box(np.full((1, 1), -np.inf), np.full((1, 1), np.inf), False)


def read_bounds(
    method: Method, bounds: Any, shape: tuple[int, ...], rows: int | None = None
) -> Box | None:
    """`shape` is that of one start. A batch has `rows` of them."""
    if bounds is None:
        return None
    n = math.prod(shape)
    if hasattr(bounds, "lb"):
        sides = [numbers(bounds.lb, -math.inf), numbers(bounds.ub, math.inf)]
    else:
        sides = list(from_pairs(bounds))
    # Infinite bounds say nothing, whatever their number, and some callers always pass them.
    is_finite = not (holds_only(sides[0], -math.inf) and holds_only(sides[1], math.inf))
    if "bounds" not in method.options:
        if is_finite:
            raise ValueError(f"bounds are not supported by {method.name}; use cgcore.scalcg")
        return None
    if not is_finite:
        return UNBOUNDED
    if not hasattr(bounds, "lb") and sides[0].shape not in (shape, (n,), (1,)):  # as in SciPy
        raise wrong_length(sides[0].size, n)
    lower, upper = (arrange(side, shape, rows) for side in sides)
    check_order(lower, upper)
    return Box(lower, upper, True)


def numbers(side: Any, missing: float) -> Vector:
    if isinstance(side, np.ndarray) and side.dtype.kind in "fiu":
        return as_real(side, "bounds")
    objects = np.array(side, dtype=object)
    return as_real(np.where(np.equal(objects, np.array(None)), missing, objects), "bounds")


def from_pairs(bounds: Any) -> tuple[Vector, Vector]:
    table = np.asanyarray(bounds) if hasattr(bounds, "__array__") else None
    if table is not None and table.ndim == 1 and table.dtype.kind in "OV":  # each entry is a pair
        bounds, table = table.tolist(), None
    if table is None:
        try:
            pairs = list(bounds)
        except TypeError:
            raise TypeError(
                f"bounds must be a Bounds or a sequence of (lower, upper) pairs, not {bounds!r:.60}"
            ) from None
        if pairs and all(np.ndim(side) == 0 for side in pairs[:2]) and len(pairs) == 2:
            pairs = [pairs]  # one bare pair, which does for one variable
        try:
            table = np.array(pairs, dtype=object)
        except ValueError:  # a bound that is itself an array of one number
            table = np.empty(0, dtype=object)
        if table.ndim != 2 or table.shape[1] != 2 or np.ndarray in map(type, table.flat):
            table = np.array([pair_at(i, pair) for i, pair in enumerate(pairs)], dtype=object)
    if table.size == 0:
        return np.empty(0), np.empty(0)
    if table.shape[-1:] != (2,):
        raise ValueError(f"bounds must have a pair for each variable, not the shape {table.shape}")
    table = np.atleast_2d(table)
    return numbers(table[..., 0], -math.inf), numbers(table[..., 1], math.inf)


def pair_at(index: int, pair: Any) -> list[Any]:
    try:
        lower, upper = pair
        return [np.asarray(lower).item(), np.asarray(upper).item()]
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be (lower, upper) pairs, but index {index} holds {pair!r:.60}"
        ) from None


def wrong_length(found: int, n: int) -> ValueError:
    fault = "has none" if found < n else "has no variable"
    return ValueError(
        f"bounds are given for {found} variables, but x0 has {n}: index {min(found, n)} {fault}"
    )


def arrange(side: Vector, shape: tuple[int, ...], rows: int | None) -> Vector:
    """As a copy of shape (1 or rows, 1 or n). Equal bounds take no vector."""
    n, leading = math.prod(shape), 1
    if rows is not None and side.ndim > len(shape) and len(side) == rows:
        leading, shape = rows, (rows, *shape)
    if side.size == 1 and side.ndim <= len(shape):
        return side.reshape(1, 1).copy()
    if side.shape not in ((n,), (leading, n)):
        try:
            side = np.broadcast_to(side, shape)
        except ValueError:
            if side.ndim == 1:
                raise wrong_length(side.size, n) from None
            raise ValueError(f"bounds of shape {side.shape} do not fit x0, {shape}") from None
    if side.size and holds_only(side, side.item(0)):
        return np.full((1, 1), side.item(0))
    return np.array(side, order="C").reshape(leading, n)


def check_order(lower: Vector, upper: Vector) -> None:
    if are_ordered(lower, upper):
        return
    sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    row, index = np.unravel_index(np.argmin(sound), sound.shape)
    low, high = (float(np.broadcast_to(side, sound.shape)[row, index]) for side in (lower, upper))
    place = f"index {index}" + (f" of row {row}" if len(sound) > 1 else "")
    cause = "leave no finite value" if low <= high else "are crossed"
    if math.isnan(low) or math.isnan(high):
        cause = "hold NaN; write None or inf for no bound"
    raise ValueError(f"bounds at {place}, ({low!r}, {high!r}), {cause}")
