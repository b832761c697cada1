"""`scalcg` for use inside Numba's ``@njit``. It needs the extra ``numba``."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning

from cgcore import _methods
from cgcore._load import import_extra
from cgcore._numba_calls import (
    ask,
    call_objective,
    create,
    release_result,
    start,
    tell,
)
from cgcore._options import checks
from cgcore._result import STATUS, Reason
from cgcore._types import Vector

numba = import_extra("numba", "numba", "cgcore.numba")
types, overload = numba.types, import_extra("numba.extending", "numba", "cgcore.numba").overload

__all__ = ["Result", "scalcg"]

BAD_REASON = int(Reason.NOT_FINITE)
BAD_STATUS = STATUS[BAD_REASON]


class Result(NamedTuple):
    """The fields of `cgcore.scalcg`'s result. In compiled code, `reason` is a plain integer."""

    x: Vector
    fun: float
    jac: Vector
    success: bool
    status: int
    reason: int
    nit: int
    nfev: int
    hess_inv: Vector


def scalcg(
    fun: Any,
    x0: Any,
    args: tuple[Any, ...] = (),
    lower: Any = None,
    upper: Any = None,
    gtol: float | None = None,
    fatol: float | None = None,
    maxiter: int | None = None,
    maxfun: int | None = None,
    hess_inv: bool | str | None = None,
) -> Result:
    """Minimise as `cgcore.scalcg` does, to the same bits, from compiled code or from Python.

    Parameters
    ----------
    fun : function under ``@njit``
        ``fun(x, *args)`` returns f, or the pair (f, g). With f alone, finite differences are used.
    x0 : 1-D array
        The start, which is not changed.
    args : tuple, default ()
        Further arguments of `fun`.
    lower, upper : float or 1-D array, optional
        The bounds.
    gtol, fatol, maxiter, maxfun : optional
        As for `cgcore.scalcg`.
    hess_inv : {None, "differences"} or bool, optional
        Measure the inverse Hessian. It is NaN if its standard errors may be off by 1%, and has the
        shape (0, 0) if it was not asked for.

    Returns
    -------
    Result
        A named tuple.
    """
    if not (numba.extending.is_jitted(fun) or (numba.config.DISABLE_JIT and callable(fun))):
        raise TypeError(f"fun must be a function under @njit, not {fun!r:.60}")
    if hess_inv not in (None, False, True, "differences"):
        raise ValueError(f"hess_inv must be None or 'differences', not {hess_inv!r}")
    x0, lower, upper = (
        v if v is None or np.isscalar(v) else np.asarray(v) for v in (x0, lower, upper)
    )
    if numba.config.DISABLE_JIT:
        options = {"gtol": gtol, "fatol": fatol, "maxiter": maxiter, "maxfun": maxfun}
        return interpreted(fun, x0, args, lower, upper, bool(hess_inv), options)
    result: Result = from_python(
        fun, x0, args, lower, upper, gtol, fatol, maxiter, maxfun, bool(hess_inv)
    )
    return result._replace(reason=Reason(result.reason))


def interpreted(
    fun: Any, x0: Any, args: Any, lower: Any, upper: Any, wants_errors: bool, options: Any
) -> Result:
    """Under NUMBA_DISABLE_JIT, one more call shows whether fun returns a gradient."""
    box = Bounds(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    has_gradient = isinstance(fun(np.clip(checks.start(x0), box.lb, box.ub), *args), tuple)
    if wants_errors:
        options["hess_inv"] = "differences"
    with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
        found: Any = _methods.scalcg(fun, x0, args, jac=has_gradient, bounds=box, **options)
    inverse = found.hess_inv.todense() if wants_errors else np.empty((0, 0))
    return Result._make([*(found[name] for name in Result._fields[:-1]), inverse])


@numba.njit(nogil=True)
def from_python(fun, x0, args, lower, upper, gtol, fatol, maxiter, maxfun, hess_inv):  # type: ignore[no-untyped-def]
    return scalcg(fun, x0, args, lower, upper, gtol, fatol, maxiter, maxfun, hess_inv)


def is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def as_vector(values: Any, n: int, missing: float) -> Vector:
    """In compiled code: n doubles, from None, a number or an array of any layout."""
    raise NotImplementedError


@overload(as_vector)
def compile_as_vector(values, n, missing):  # type: ignore[no-untyped-def]
    is_missing, is_array = is_none(values), isinstance(values, types.Array)
    if not (is_missing or isinstance(values, types.Number) or (is_array and values.ndim == 1)):
        raise numba.TypingError(f"x0, lower and upper must be 1-D arrays, not {values}")

    def from_nothing(values, n, missing):  # type: ignore[no-untyped-def]
        return np.full(n, missing)

    def from_number(values, n, missing):  # type: ignore[no-untyped-def]
        return np.full(n, np.float64(values))

    def from_array(values, n, missing):  # type: ignore[no-untyped-def]
        if len(values) != n:
            raise ValueError("lower and upper must have the length of x0")
        vector = np.empty(n)
        for i in range(n):
            vector[i] = values[i]
        return vector

    return from_nothing if is_missing else from_array if is_array else from_number


# It is inlined, so that no address of `fun` is left in the caller, which could then not be cached.
@overload(scalcg, prefer_literal=True, jit_options={"forceinline": True})
def compile_scalcg(  # type: ignore[no-untyped-def]
    fun,
    x0,
    args=(),
    lower=None,
    upper=None,
    gtol=None,
    fatol=None,
    maxiter=None,
    maxfun=None,
    hess_inv=None,
):
    if not isinstance(fun, types.Dispatcher):
        raise numba.TypingError(f"fun must be a function under @njit, not {fun}")
    if not (isinstance(x0, types.Array) and x0.ndim == 1):
        raise numba.TypingError(f"x0 must be a 1-D array, not {x0}")
    if not (args == () or isinstance(args, types.BaseTuple | types.Omitted)):
        raise numba.TypingError(f"args must be a tuple, not {args}")
    is_named = getattr(hess_inv, "literal_value", None) == "differences"
    if not (is_named or is_none(hess_inv) or isinstance(hess_inv, types.Boolean)):
        raise numba.TypingError("hess_inv must be None, a bool or the literal 'differences'")

    def solve(  # type: ignore[no-untyped-def]
        fun,
        x0,
        args=(),
        lower=None,
        upper=None,
        gtol=None,
        fatol=None,
        maxiter=None,
        maxfun=None,
        hess_inv=None,
    ):
        n = len(x0)
        first, low, high = (
            as_vector(x0, n, 0.0),
            as_vector(lower, n, -np.inf),
            as_vector(upper, n, np.inf),
        )
        solver, side = create(fun, args, n, gtol, fatol, maxiter, maxfun, hess_inv, is_named)
        if not start(solver, first, low, high):
            none, inverse = np.full(n, np.nan), np.full((side, side), np.nan)
            return Result(none, np.nan, none.copy(), False, BAD_STATUS, BAD_REASON, 0, 0, inverse)
        while True:
            x = np.empty(n)  # Each point is the objective's to keep.
            if not ask(solver, x):
                break
            tell(solver, n, call_objective(solver, fun, x, args))
        g, inverse = np.empty(n), np.empty((side, side))
        f, status, reason, nit, nfev = release_result(solver, x, g, inverse)
        return Result(x, f, g, status == 0, status, reason, nit, nfev, inverse)

    return solve
