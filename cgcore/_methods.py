"""The public methods. Each takes the arguments that `scipy.optimize.minimize` passes on."""

import functools
from collections.abc import Callable, Iterator, ValuesView
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cgcore import _types as t
from cgcore._options import catalogue, keywords
from cgcore._options.checks import has_constraints
from cgcore._options.help import describe


@functools.cache
def load_minimise() -> Callable[..., OptimizeResult]:
    """The loop is half the time of the import, so it waits for the first solve."""
    from cgcore._run.minimise import minimise

    return minimise


def scalcg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.ScalcgOptions],
) -> OptimizeResult:
    """Minimise by SCALCG, the scaled BFGS-preconditioned conjugate gradient method.

    The method to try first. By default it extends Andrei's algorithm with a learnt diagonal
    scaling, predicted line minima and a deeper memory; ``preset="paper"`` is the original.

    >>> import cgcore
    >>> from scipy.optimize import minimize, rosen
    >>> result = minimize(rosen, [0, 0], bounds=[(-1, 0.8), (0, 1)], method=cgcore.scalcg)
    >>> result.success, result.x.round(2).tolist()
    (True, [0.8, 0.64])

    Through ``minimize``, pass the parameters that it lacks in ``options={...}``.

    Parameters
    ----------
    bounds : Bounds, sequence of (lower, upper) pairs or (n, 2) array, optional
        None or inf stands for no bound. No call ever sees a point outside them, and the result
        gains ``active_mask``: -1 on a lower bound, 1 on an upper, and else 0.
    constraints : dict, LinearConstraint, NonlinearConstraint or list of them, optional
        As for SciPy's SLSQP and trust-constr. The result gains ``maxcv``, the largest violation,
        and ``multipliers``, with one entry for each row in the order given.
    catol : float, default 1e-6
        The largest violation of a constraint that a success may have.
    hess_inv : {None, "memory", "differences"}, default None
        Add ``hess_inv`` to the result, a `LinearOperator` with ``todense()``. "memory" is the
        solver's own rough matrix. "differences" inverts a Hessian that is differenced at the
        solution, and is the one to use for standard errors.
    precond : "auto", "multigrid", 1-D array, sparse matrix, LinearOperator or callable, optional
        An approximate inverse Hessian, symmetric and positive definite. "auto" learns one from
        the gradient if the Hessian is banded, or is that of a grid. "multigrid" applies that by
        algebraic multigrid, which suits large grids, and needs the extra of that name.
    hess_sparsity : sparse matrix or 2-D array, optional
        Not zero wherever the Hessian may not be. It implies ``precond="auto"``, for any pattern.
    memory : int or "dense", optional
        Pairs of vectors in a restart step. By default 3 for large n and up to 60 for small, and
        up to 48 variables keep all their pairs in two small matrices. "dense" keeps a whole matrix,
        for long runs on up to a few thousand variables.
    scaling : {"diagonal", "spectral", "anticipative"}, default "diagonal"
        The matrix that the BFGS updates start from.
    restart : {"powell", "angle"}, default "powell"
        The test that renews the held preconditioner.
    predict : bool, default True
        Where f behaves as a quadratic, infer each line minimum from one trial. It is off by
        default if `line_search`, `c1`, `c2` or `max_step` is given, and always with bounds.
    maxcor : int, optional
        L-BFGS-B's name for `memory`.
    maxls : int, default 100
        The most trials of one line search.
    iprint : int, optional
        Ignored, so that a call written for L-BFGS-B runs.
    """
    if isinstance(given := options.get("constraints"), Iterator | ValuesView | np.ndarray):
        options["constraints"] = list(given)  # Only a list can tell whether it is empty.
    if has_constraints(options.get("constraints")):
        from cgcore._constraints.solve import minimise_constrained

        return minimise_constrained(fun, x0, args, jac, callback, options)
    return load_minimise()(catalogue.SCALCG, fun, x0, args, jac, callback, options)


def scg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.ScgOptions],
) -> OptimizeResult:
    """Minimise by Birgin and Martinez's spectral conjugate gradient method.

    Parameters
    ----------
    beta : {"perry", "prp", "fr"}, default "perry"
        The formula for beta in ``d = -theta g + beta s``.
    scaling : {"spectral", "anticipative", "none"}, default "spectral"
        The formula for theta.
    restart : {"angle", "powell"}, default "angle"
        The test that sets beta to zero.
    """
    return load_minimise()(catalogue.SCG, fun, x0, args, jac, callback, options)


def nscg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.NscgOptions],
) -> OptimizeResult:
    """Minimise by Al-Bayati and Abdullah's variant of the spectral method.

    Parameters
    ----------
    epsilon : float, default 1.0
        From 0 to 1, in ``theta = s's / (s's + epsilon s'y)``.
    beta : {"perry", "fr"}, default "perry"
        The formula for beta in ``d = -theta g + beta s``.
    """
    return load_minimise()(catalogue.NSCG, fun, x0, args, jac, callback, options)


def ecg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.EcgOptions],
) -> OptimizeResult:
    """Minimise by Taqi and Ali's extended conjugate gradient method.

    Parameters
    ----------
    beta : {"hs", "prp"}, default "hs"
        The Hestenes-Stiefel or the Polak-Ribiere form.
    restart_every : int, optional
        Restart from steepest descent after this many iterations; by default n.
    """
    return load_minimise()(catalogue.ECG, fun, x0, args, jac, callback, options)


def cg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.CgOptions],
) -> OptimizeResult:
    """Minimise by a classical nonlinear conjugate gradient method.

    Parameters
    ----------
    beta : str, default "prp+"
        The formula for beta in ``d = -g + beta d``: "fr", "prp", "prp+", "fr-prp", "hs", "dy",
        "dai-liao" or "steepest".
    t : float, default 1.0
        Dai and Liao's parameter.
    restart_every : int, optional
        Restart from steepest descent after this many iterations.
    precond : 1-D array, sparse matrix, LinearOperator or callable, optional
        An approximate inverse Hessian, symmetric and positive definite.
    """
    return load_minimise()(catalogue.CG, fun, x0, args, jac, callback, options)


def hager_zhang(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.HagerZhangOptions],
) -> OptimizeResult:
    """Minimise by Hager and Zhang's conjugate gradient method with guaranteed descent.

    Parameters
    ----------
    restart_every : int, optional
        Restart from steepest descent after this many iterations.
    precond : 1-D array, sparse matrix, LinearOperator or callable, optional
        An approximate inverse Hessian, symmetric and positive definite.
    """
    return load_minimise()(catalogue.HAGER_ZHANG, fun, x0, args, jac, callback, options)


def hu_storey(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.PeriodicOptions],
) -> OptimizeResult:
    """Minimise by Hu and Storey's method: Newton's step in the plane of g and d.

    Each iteration takes four further gradients.

    Parameters
    ----------
    restart_every : int, optional
        Restart from steepest descent after this many iterations.
    """
    return load_minimise()(catalogue.HU_STOREY, fun, x0, args, jac, callback, options)


def mcg(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.McgOptions],
) -> OptimizeResult:
    """Minimise by Pan's MCG, which owns just four vectors.

    Parameters
    ----------
    variant : {2, 1}, default 2
        MCG2 probes the Hessian with one further gradient an iteration, MCG1 with two.
    """
    return load_minimise()(catalogue.MCG, fun, x0, args, jac, callback, options)


def bb(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.BbOptions],
) -> OptimizeResult:
    """Minimise by Barzilai and Borwein's gradient method, with no line search.

    It need not converge unless f is a convex quadratic; `gbb` does.

    Parameters
    ----------
    step : {"bb1", "bb2"}, default "bb1"
        The step ``s's / s'y`` or ``s'y / y'y``.
    """
    return load_minimise()(catalogue.BB, fun, x0, args, jac, callback, options)


def gbb(
    fun: t.Fun,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: t.Jac = None,
    callback: t.Callback = None,
    **options: Unpack[keywords.GbbOptions],
) -> OptimizeResult:
    """Minimise by Raydan's global Barzilai-Borwein method, with a nonmonotone search.

    Parameters
    ----------
    step : {"bb1", "bb2"}, default "bb1"
        The step ``s's / s'y`` or ``s'y / y'y``.
    window : int, default 10
        A step must improve on the largest of the last ``window + 1`` values.
    """
    return load_minimise()(catalogue.GBB, fun, x0, args, jac, callback, options)


METHODS: dict[Callable[..., OptimizeResult], catalogue.Method] = {
    scalcg: catalogue.SCALCG,
    scg: catalogue.SCG,
    nscg: catalogue.NSCG,
    ecg: catalogue.ECG,
    cg: catalogue.CG,
    hager_zhang: catalogue.HAGER_ZHANG,
    hu_storey: catalogue.HU_STOREY,
    mcg: catalogue.MCG,
    bb: catalogue.BB,
    gbb: catalogue.GBB,
}
for _function, _method in METHODS.items():
    describe(_function, _method)
    _function.__module__ = "cgcore"  # so that a pickle names the public path


def find_method(method: Any) -> catalogue.Method:
    if not callable(method) or method not in METHODS:
        names = ", ".join(f"cgcore.{known.name}" for known in METHODS.values())
        raise ValueError(f"method must be one of {names}; not {method!r:.60}")
    return METHODS[method]
