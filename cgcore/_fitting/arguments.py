"""The arguments that the three fitting functions share."""

import inspect
import math
from typing import Any

import numpy as np

from cgcore._core.fitting.losses import Kind, Loss
from cgcore._core.linalg.arrays import as_real, first_not_finite
from cgcore._options import checks
from cgcore._options.bounds import check_order
from cgcore._types import Vector

LOSSES = {
    "linear": Kind.LINEAR,
    "soft_l1": Kind.SOFT_L1,
    "huber": Kind.HUBER,
    "cauchy": Kind.CAUCHY,
    "arctan": Kind.ARCTAN,
    "poisson": Kind.POISSON,
}
SQUARES = Loss(Kind.LINEAR)
NO_BOUNDS = (-math.inf, math.inf)
POSITIVE = checks.real("positive and finite", lambda v: 0 < v < math.inf)


def read_loss(loss: Any, f_scale: Any, has_data: bool) -> Loss:
    scale = POSITIVE("f_scale", f_scale)
    if callable(loss):
        return Loss(Kind.CUSTOM, scale, loss)
    names = [name for name in LOSSES if has_data or name != "poisson"]
    if not isinstance(loss, str) or loss not in names:
        raise ValueError(f"loss must be one of {names} or a callable, not {loss!r:.60}")
    return Loss(LOSSES[loss], scale)


def check_no_sigma(loss: Loss, sigma: Any) -> None:
    if sigma is not None and loss.kind is Kind.POISSON:
        raise ValueError("sigma cannot be given with loss='poisson', whose counts set the errors")


def read_sides(bounds: Any) -> tuple[Vector, Vector]:
    """A fit takes (lower, upper), where `minimize` takes a pair for each variable."""
    if hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"bounds must be (lower, upper) or a Bounds, not {bounds!r:.60}")
    return as_real(bounds[0], "bounds"), as_real(bounds[1], "bounds")


def read_box(bounds: Any, n: int) -> tuple[Vector, Vector]:
    box = np.empty((2, n))
    if bounds is NO_BOUNDS:
        box[0], box[1] = bounds
        return box[0], box[1]
    for row, side in enumerate(read_sides(bounds)):
        if side.shape not in ((), (1,), (n,)):
            raise ValueError(f"bounds of shape {side.shape} do not fit {n} parameters")
        box[row] = side
    check_order(box[:1], box[1:])
    return box[0], box[1]


def read_start(start: Any, name: str) -> Vector:
    if np.iscomplexobj(start):
        raise ValueError(f"{name} must be real")
    x = np.array(as_real(start, name), ndmin=1)
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"{name} must have one dimension and some entries, not shape {x.shape}")
    if (index := first_not_finite(x)) is not None:
        raise ValueError(f"{name} must be finite, but entry {index} is {x[index]}")
    return x


def check_inside(x: Vector, lower: Vector, upper: Vector, name: str) -> None:
    if (outside := (x < lower) | (x > upper)).any():
        j = outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: {name}[{j}] = {x[j]} is not in "
            f"[{lower[j]}, {upper[j]}]"
        )


def count_parameters(model: Any) -> int:
    try:
        parameters = inspect.signature(getattr(model, "py_func", model)).parameters.values()
    except (TypeError, ValueError):
        parameters = ()  # type: ignore[assignment]
    count = sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) - 1
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters from f; pass p0.")
    return count


def default_start(lower: Vector, upper: Vector) -> Vector:
    """As in SciPy, this is 1, or 1 from a single bound, or midway between two."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    low, high = np.where(has_lower, lower, 0), np.where(has_upper, upper, 0)
    choices = [low / 2 + high / 2, low + 1, high - 1]
    return np.select([has_lower & has_upper, has_lower, has_upper], choices, 1.0)


def read_cap(name: str, value: Any) -> float:
    return math.inf if value is None else float(checks.whole(1, endless=True)(name, value))
