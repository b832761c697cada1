"""Reads `fun` and `jac`, as SciPy or a direct caller passes them, and picks their driver."""

import math
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from cgcore._core.minimizer.differences import Scheme
from cgcore._core.objectives.driver import Bound, Combined, InPlace, Objective, Separate, Values
from cgcore._objectives.compiled import Signature, compiled_objective, is_compiled, read_signature
from cgcore._options.checks import spread
from cgcore._options.resolve import DIFFERENCES, check_hessian_size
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

    kind: str  # "compiled", "inplace", "combined", "separate" or "values"
    fun: Any
    jac: Any
    args: tuple[Any, ...]
    differenced: bool = False
    """The gradient is by finite differences, and `jac` names their scheme or is None."""
    signature: Signature | None = None
    """That of a compiled `fun`."""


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

    signature = read_signature(fun) if type(fun) is not FunctionType and is_compiled(fun) else None
    if signature is None and not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r:.60}")
    scheme = jac if isinstance(jac, str) else settings.diff
    if signature is not None and (scheme is not None or not signature.takes_gradient):
        if callable(jac) or (jac and not isinstance(jac, str) and settings.diff is None):
            raise ValueError("jac cannot be given with a compiled fun that has no gradient")
        if scheme == "cs":
            raise ValueError("diff='cs' needs complex points, which a compiled fun cannot take")
        return by_differences(Call("compiled", fun, scheme, args, True, signature), settings)
    if signature is not None or settings.inplace:
        if callable(jac) or isinstance(jac, str):
            raise ValueError("jac cannot be given when fun fills the gradient itself")
        return Call(
            "inplace" if signature is None else "compiled", fun, None, args, False, signature
        )
    if callable(jac):
        return Call("separate", fun, jac, args)
    if jac and not isinstance(jac, str):
        return Call("combined", fun, None, args)
    return by_differences(Call("values", fun, scheme, args, True), settings)


def by_differences(call: Call, settings: Settings) -> Call:
    """The call itself, if the settings allow finite differences."""
    if settings.comm is not None:
        raise ValueError(
            "finite differences cannot be used with comm: each coordinate of each rank would "
            "cost a collective call of fun. Pass jac=True or a callable jac."
        )
    if call.jac != "cs":
        check_hessian_size(settings.hess_inv, settings.n, by_values=True)
    return call


def build_objective(
    call: Call, settings: Settings, shape: tuple[int, ...], mapper: Mapper | None = None
) -> Objective:
    kind, fun, jac, args, differenced, signature = call
    if kind == "combined":
        return Combined(fun, args)
    if kind == "separate":
        return Separate(fun, jac, args)
    if kind == "inplace":
        return InPlace(fun, args, shape)
    if signature is not None:
        steps = differences(call, settings, shape) if differenced else None
        return compiled_objective(fun, signature, args, math.prod(shape), steps)
    return Values(Bound(fun, args) if args else fun, differences(call, settings, shape), mapper)


def differences(
    call: Call, settings: Settings, shape: tuple[int, ...]
) -> tuple[Scheme, Vector | None, Vector | None]:
    """The scheme, and the user's absolute and relative steps."""
    absolute = spread("eps", settings.eps, shape)
    relative = spread("finite_diff_rel_step", settings.finite_diff_rel_step, shape)
    return SCHEMES[call.jac], absolute, relative
