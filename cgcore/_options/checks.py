"""Checks of single arguments. Each returns the value in the form that the core takes."""

import math
import operator
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore._core.linalg.arrays import as_real, first_not_finite
from cgcore._types import Vector

Check = Callable[[str, Any], Any]


def flag(name: str, value: Any) -> bool:
    # SciPy's users write disp=1
    if not isinstance(value, int | float | np.integer | np.floating | np.bool_) or value != value:
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(*choices: object) -> Check:
    def check(name: str, value: Any) -> Any:
        if isinstance(value, bool | np.ndarray) or value not in choices:
            raise ValueError(
                f"{name} must be one of {', '.join(map(repr, choices))}; not {value!r}"
            )
        return value

    return check


def real(rule: str, holds: Callable[[float], bool]) -> Check:
    def check(name: str, value: Any) -> float:
        if type(value) is not float:
            array = as_real(value, name)
            if array.ndim or isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be a number, not {value!r}")
        if not holds(float(value)):
            raise ValueError(f"{name} must be {rule}, not {value!r}")
        return float(value)

    return check


def whole(least: int, endless: bool = False) -> Check:
    """An integer. A float that is one, as in maxiter=1e4, will do; so may inf."""

    def check(name: str, value: Any) -> float:
        if isinstance(value, float | np.floating):
            if endless and value == math.inf:
                return math.inf
            if not float(value).is_integer():
                raise ValueError(f"{name} must be an integer, not {value!r}")
            value = int(value)
        dimensions = getattr(value, "ndim", 0)
        if dimensions or isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        if value < least:
            raise ValueError(f"{name} must be at least {least}, not {value!r}")
        return math.inf if endless and value > 2**62 else operator.index(value)

    return check


def memory(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return whole(1)(name, value)
    if value != "dense":
        raise TypeError(f"{name} must be an integer or 'dense', not {value!r}")
    return value


def path(name: str, value: Any) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r:.60}")
    return os.path.abspath(os.fsdecode(value))


def cap(name: str, value: Any) -> Any:
    """A count at which to stop. A fraction rounds up, as a comparison with it would."""
    if isinstance(value, float | np.floating) and 0 < value < math.inf:
        value = math.ceil(value)
    return COUNT(name, value)


COUNT = whole(0, endless=True)


def steps(name: str, value: Any) -> Vector:
    """Their sign is of no account."""
    array = as_real(value, name)
    if not (np.isfinite(array).all() and array.all()):
        raise ValueError(f"{name} must be finite and not 0, not {value!r}")
    return np.abs(array)


def spread(name: str, value: Vector | None, shape: tuple[int, ...]) -> Vector | None:
    """One value for each variable."""
    if value is None:
        return None
    try:
        flat = value.shape == (math.prod(shape),)
        return np.array(value.reshape(shape) if flat else np.broadcast_to(value, shape), order="C")
    except ValueError:
        raise ValueError(
            f"{name} must be a number or have the shape of x0, {shape}, not {value.shape}"
        ) from None


def positive(name: str, value: Any) -> Vector:
    array = as_real(value, name)
    if not (np.isfinite(array).all() and (array > 0).all()):
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return array


def workers(name: str, value: Any) -> Any:
    if callable(value) or (isinstance(value, int | np.integer) and value == -1):
        return value
    return whole(1)(name, value)


def anything(name: str, value: Any) -> Any:
    """For values that only their consumer can judge."""
    return value


def start(x0: Any, may_be_empty: bool = False) -> Vector:
    array = as_real(x0, "x0")
    if array.size == 0 and not may_be_empty:
        raise ValueError("x0 must not be empty")
    if (index := first_not_finite(array)) is not None:
        raise ValueError(f"x0 must be finite, but entry {index} is {array.flat[index]}")
    return array if array.ndim else array.reshape(1)


def has_constraints(constraints: Any) -> bool:
    return constraints is not None and not (
        isinstance(constraints, (tuple, list, dict)) and not constraints
    )


def no_constraints(name: str, value: Any) -> None:
    """`scalcg` itself has taken any constraints before the options are checked."""
    if has_constraints(value):
        raise ValueError(
            "constraints are not supported here: they need a call of cgcore.scalcg, and no other "
            "method, Solver or batch"
        )
