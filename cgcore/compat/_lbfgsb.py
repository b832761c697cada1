"""L-BFGS-B's arguments into scalcg's, and scalcg's result into L-BFGS-B's."""

import sys
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LbfgsInvHessProduct, OptimizeResult

from cgcore import _types as t
from cgcore._core.linalg.arrays import as_real
from cgcore._objectives.call import without_cache
from cgcore._objectives.compiled import is_compiled
from cgcore._options.bounds import from_pairs, read_bounds
from cgcore._options.catalogue import SCALCG_AS_LBFGSB
from cgcore._options.resolve import TOLERANCE
from cgcore._result import Reason
from cgcore._run.minimise import minimise

EPSILON = sys.float_info.epsilon
DEFAULT_FTOL, DEFAULT_GTOL, DEFAULT_EPS = 1e7 * EPSILON, 1e-5, 1e-8
FTOL_MESSAGE = "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH"
HALT = "STOP: CALLBACK REQUESTED HALT"
MESSAGES = {  # programs compare these texts
    Reason.GTOL: "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL",
    Reason.FTOL: FTOL_MESSAGE,
    Reason.DECREMENT: FTOL_MESSAGE,
    Reason.MAXITER: "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT",
    Reason.MAXFUN: "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT",
    Reason.MAXTIME: "STOP: CPU EXCEEDING THE TIME LIMIT",
    Reason.CALLBACK: "`callback` raised `StopIteration`.",
}
if np.lib.NumpyVersion(scipy.__version__) < "1.15.0":  # which still had the Fortran code's
    FTOL_MESSAGE = "CONVERGENCE: REL_REDUCTION_OF_F_<=_FACTR*EPSMCH"
    MESSAGES |= {
        Reason.GTOL: "CONVERGENCE: NORM_OF_PROJECTED_GRADIENT_<=_PGTOL",
        Reason.FTOL: FTOL_MESSAGE,
        Reason.DECREMENT: FTOL_MESSAGE,
        Reason.MAXITER: "STOP: TOTAL NO. of ITERATIONS REACHED LIMIT",
        Reason.MAXFUN: "STOP: TOTAL NO. of f AND g EVALUATIONS EXCEEDS LIMIT",
    }


def lbfgsb(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    jac: t.Jac = None,
    bounds: Any = None,
    *,
    callback: t.Callback = None,
    maxcor: int | None = None,
    ftol: float | None = None,
    gtol: float | None = None,
    tol: float | None = None,
    eps: ArrayLike | None = DEFAULT_EPS,
    maxfun: float = 15000,
    maxiter: float = 15000,
    maxls: int = 20,
    finite_diff_rel_step: ArrayLike | None = None,
    disp: Any = None,
    iprint: Any = None,
    hess_inv: str | None = "memory",
    **options: Any,
) -> OptimizeResult:
    """Minimise by `cgcore.scalcg`, with the options and the result of ``method="L-BFGS-B"``.

    Parameters
    ----------
    fun, x0, args, jac, bounds, callback
        As for `scipy.optimize.minimize`.
    maxcor : int, optional
        The number of correction pairs. By default 10 for large n, and more for small.
    ftol : float, default 2.22e-9
        Stop once ``(f_old - f) / max(|f_old|, |f|, 1) <= ftol``, provided that the next step
        promises far less.
    gtol : float, default 1e-5
        Stop once no entry of the gradient is larger, but for the variables that a bound holds.
    tol : float, optional
        The default for both.
    eps : float or array_like, default 1e-8
        The step of the finite differences if `jac` is None. At its default, each variable gets a
        step that suits it.
    maxfun, maxiter : int, default 15000
        The most calls of `fun`, and the most iterations.
    maxls : int, default 20
        The most trials of one line search.
    finite_diff_rel_step : float or array_like, optional
        The relative step of the finite differences.
    disp, iprint : optional
        Ignored.
    hess_inv : {"memory", "differences", None}, default "memory"
        As for `cgcore.scalcg`.
    **options
        ``workers``, and any other option of `cgcore.scalcg`.

    Returns
    -------
    OptimizeResult
        With L-BFGS-B's fields, and ``reason``. ``status`` is 0 for success, 1 at a cap, 99 if the
        callback ended the run, and else 2.

    Examples
    --------
    >>> import cgcore
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, method=cgcore.compat.lbfgsb).x.round(3)
    array([1., 1.])
    """
    ftol = first_given(ftol, tol, DEFAULT_FTOL)
    if isinstance(jac, str) or (isinstance(eps, float) and eps == DEFAULT_EPS):
        eps = None
    if isinstance(options.get("workers"), int) and options["workers"] == 0:
        del options["workers"]
    options.update(
        bounds=broadcast_pair(bounds),
        maxcor=maxcor,
        least_reduction=TOLERANCE("ftol", ftol),
        gtol=first_given(gtol, tol, DEFAULT_GTOL),
        eps=unless_zero(eps),
        finite_diff_rel_step=unless_zero(finite_diff_rel_step),
        maxfun=maxfun,
        maxiter=maxiter,
        maxls=maxls,
        hess_inv=hess_inv,
    )
    start = as_real(x0, "x0").ravel()
    if not np.isfinite(start).all():
        box = read_bounds(SCALCG_AS_LBFGSB, options["bounds"], start.shape)
        start = start if box is None else np.clip(start, box.lower[0], box.upper[0])
        if not np.isfinite(start).all():
            return failed_start(start)
    kind = getattr(x0, "dtype", None) if bounds is None else None  # SciPy's clipping promotes it
    if kind in (np.float32, np.float16) and not is_compiled(fun):
        fun, jac = without_cache(fun, jac)
        fun, jac = Rounding(fun, kind), Rounding(jac, kind) if callable(jac) else jac
    result = minimise(SCALCG_AS_LBFGSB, fun, start, args, jac, callback, options)
    reason = result["reason"]
    result["message"] = MESSAGES.get(reason) or f"ABNORMAL: {result.message}"
    result["fun"] = np.float64(result.fun)
    if reason is Reason.NOT_FINITE:
        result["status"] = 2
    return result


class Rounding:
    """L-BFGS-B calls a function in the precision of x0."""

    def __init__(self, function: Any, kind: Any) -> None:
        self.function, self.kind = function, kind

    def __call__(self, x: t.Vector, *args: Any) -> Any:
        return self.function(x.astype(self.kind) if np.isrealobj(x) else x, *args)


def failed_start(x0: t.Vector) -> OptimizeResult:
    """A library that restarts from a failed fit expects a failed result, and no exception."""
    return t.make_result(
        message="ABNORMAL: x0 is not finite.",
        success=False,
        status=2,
        reason=Reason.NOT_FINITE,
        fun=np.float64(np.nan),
        x=x0.copy(),
        jac=np.full_like(x0, np.nan),
        hess_inv=LbfgsInvHessProduct(*np.empty((2, 0, len(x0)))),
        **dict.fromkeys(("nit", "nfev", "njev", "nrestart"), 0),
    )


def unless_zero(step: Any) -> Any:
    return step if step is None or np.all(step) else None


def unpacked(args: Any) -> Any:
    """SciPy calls func(x, *args), whatever kind of sequence that is."""
    return tuple(args) if np.iterable(args) else args


def first_given(*values: Any) -> Any:
    return next(value for value in values if value is not None)


def broadcast_pair(bounds: Any) -> Any:
    """`minimize` lets a list of one pair stand for all the variables."""
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1:
        lower, upper = from_pairs(bounds)
        return Bounds(lower, upper)
    return bounds


def fmin_l_bfgs_b(
    func: t.Fun,
    x0: ArrayLike,
    fprime: t.Jac = None,
    args: Any = (),
    approx_grad: bool | int = 0,
    bounds: Any = None,
    m: int | None = None,
    factr: float = 1e7,
    pgtol: float = DEFAULT_GTOL,
    epsilon: float = DEFAULT_EPS,
    iprint: Any = None,
    maxfun: float = 15000,
    maxiter: float = 15000,
    disp: Any = None,
    callback: t.Callback = None,
    maxls: int = 20,
) -> tuple[t.Vector, float, dict[str, Any]]:
    """Minimise by `cgcore.scalcg`, with the signature of `scipy.optimize.fmin_l_bfgs_b`.

    Parameters
    ----------
    func : callable
        It returns ``(f, gradient)``, or f alone if `fprime` or `approx_grad` is given.
    x0 : array_like
        The start.
    fprime : callable, optional
        The gradient.
    args : tuple, default ()
        Further arguments of `func` and `fprime`.
    approx_grad : bool, default False
        Use finite differences.
    bounds : sequence of (lower, upper) pairs, optional
        None stands for no bound.
    m, factr, pgtol, epsilon
        What `lbfgsb` calls `maxcor`, `ftol` over the machine epsilon, `gtol` and `eps`.
    iprint, maxfun, maxiter, disp, callback, maxls
        As for `lbfgsb`.

    Returns
    -------
    x : ndarray
        The solution.
    f : float
        Its value.
    info : dict
        With ``grad``, ``task``, ``funcalls``, ``nit`` and ``warnflag``.
    """
    result = lbfgsb(
        func,
        x0,
        unpacked(args),
        None if approx_grad else fprime or True,
        bounds,
        callback=callback,
        maxcor=m,
        ftol=TOLERANCE("factr", factr) * EPSILON,
        gtol=pgtol,
        eps=epsilon,
        maxfun=maxfun,
        maxiter=maxiter,
        maxls=maxls,
        hess_inv=None,
    )
    info = {
        "grad": result["jac"],
        "task": HALT if result["reason"] is Reason.CALLBACK else result.message,
        "funcalls": result["nfev"],
        "nit": result["nit"],
        "warnflag": min(result.status, 2),
    }
    return result.x, result.fun, info
