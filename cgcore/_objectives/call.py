"""Reads `fun` and `jac`, as SciPy or a direct caller passes them, and picks their driver."""

import math
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from cgcore._core.minimizer.differences import Scheme
from cgcore._core.objectives.driver import Bound, Combined, InPlace, Objective, Separate, Values
from cgcore._objectives.compiled import compiled_objective, is_compiled
from cgcore._options.checks import spread
from cgcore._options.resolve import DIFFERENCES
from cgcore._options.settings import Settings
from cgcore._types import Mapper, Vector

FLAGS = (int, np.bool_)
SCHEMES = {
    None: Scheme.ADAPTIVE,
    "2-point": Scheme.FORWARD,
    "3-point": Scheme.CENTRAL,
    "cs": Scheme.COMPLEX_STEP,
}


class Call(NamedTuple):
    """The user's functions."""

    kind: str  # "compiled", "inplace", "combined", "separate" or "differences"
    fun: Any
    jac: Any
    args: tuple[Any, ...]


def without_cache(fun: Any, jac: Any) -> tuple[Any, Any]:
    """For jac=True, SciPy splits the pair behind a cache that costs more than our iteration."""
    if type(fun).__name__ == "MemoizeJac" and hasattr(jac, "__self__") and jac.__self__ is fun:
        return fun.fun, True
    return fun, jac


def read_call(fun: Any, jac: Any, args: Any, settings: Settings) -> Call:
    if not isinstance(args, tuple):
        args = (args,)
    fun, jac = without_cache(fun, jac)
    if isinstance(jac, str):
        if jac not in DIFFERENCES:
            raise ValueError(f"jac must be a callable, True, None or in {DIFFERENCES}, not {jac!r}")
    elif not (jac is None or callable(jac) or isinstance(jac, FLAGS)):
        raise TypeError(f"jac must be a callable, True, None or in {DIFFERENCES}, not {jac!r}")

    compiled = type(fun) is not FunctionType and is_compiled(fun)
    if not (compiled or callable(fun)):
        raise TypeError(f"fun must be callable, not {fun!r:.60}")
    if compiled or settings.inplace:
        if callable(jac) or isinstance(jac, str):
            raise ValueError("jac cannot be given when fun fills the gradient itself")
        return Call("compiled" if compiled else "inplace", fun, None, args)
    if callable(jac):
        return Call("separate", fun, jac, args)
    if jac and not isinstance(jac, str):
        return Call("combined", fun, None, args)
    if settings.comm is not None:
        raise ValueError(
            "finite differences cannot be used with comm: each coordinate of each rank would "
            "cost a collective call of fun. Pass jac=True or a callable jac."
        )
    return Call("differences", fun, jac or settings.diff, args)


def build_objective(
    call: Call, settings: Settings, shape: tuple[int, ...], mapper: Mapper | None = None
) -> Objective:
    kind, fun, jac, args = call
    if kind == "combined":
        return Combined(fun, args)
    if kind == "separate":
        return Separate(fun, jac, args)
    if kind == "inplace":
        return InPlace(fun, args, shape)
    if kind == "compiled":
        return compiled_objective(fun, args, math.prod(shape))
    return Values(Bound(fun, args) if args else fun, differences(call, settings, shape), mapper)


def differences(
    call: Call, settings: Settings, shape: tuple[int, ...]
) -> tuple[Scheme, Vector | None, Vector | None]:
    """The scheme, and the user's absolute and relative steps."""
    absolute = spread("eps", settings.eps, shape)
    relative = spread("finite_diff_rel_step", settings.finite_diff_rel_step, shape)
    return SCHEMES[call.jac], absolute, relative
