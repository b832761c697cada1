"""`cgcore.least_squares`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cgcore._core.objectives.driver import Bound
from cgcore._fitting import arguments
from cgcore._fitting.arguments import NO_BOUNDS
from cgcore._fitting.problem import Problem, Residuals
from cgcore._fitting.solve import (
    DEFAULT,
    build_result,
    configure,
    flat_parameters,
    read_jac,
    read_method,
    solve,
)
from cgcore._types import Callback
from cgcore._warn import warn


def bind(function: Callable[..., Any], args: tuple[Any, ...], kwargs: Any) -> Any:
    return Bound(partial(function, **kwargs) if kwargs else function, args)


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | str = "2-point",
    bounds: Any = NO_BOUNDS,
    method: str = "trf",
    ftol: float | None = DEFAULT,
    xtol: float | None = DEFAULT,
    gtol: float | None = DEFAULT,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callback = None,
    workers: Any = None,
) -> OptimizeResult:
    """Minimise a sum of squared residuals within bounds, as SciPy's `least_squares` does.

    The arguments and the result are SciPy's. These notes say where we differ.

    Parameters
    ----------
    ftol, xtol, gtol : float, optional
        Without them, the run judges for itself, in any units. One that you give ends the run
        once SciPy's test holds. One under 1e-8 lets it go on until rounding stops it.
    method, x_scale, tr_solver, tr_options
        These are accepted, and have no effect. The method is Levenberg-Marquardt.
    bounds : (lower, upper) or Bounds, optional
        No call leaves them. Equal bounds fix a parameter.
    max_nfev : int, optional
        The cap on calls, not counting those for differences. There is none by default.

    Returns
    -------
    OptimizeResult
        It has `reason`, a `Reason`, besides. `status` is -1 for a failure other than
        the cap. An exception from `fun` carries the best fit as its ``partial_result``.

    Examples
    --------
    >>> import cgcore
    >>> fit = cgcore.least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    >>> fit.success, fit.x.round(6).tolist()
    (True, [1.0, 1.0])
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r:.60}")
    read_method(method)
    start, jac = arguments.read_start(x0, "x0"), read_jac(jac)
    lower, upper = arguments.read_box(bounds, start.size)
    arguments.check_inside(start, lower, upper, "x0")
    cost = arguments.read_loss(loss, f_scale, has_data=False)
    if len(args := tuple(args)) or kwargs:
        fun = bind(fun, args, kwargs)
        jac = bind(jac, args, kwargs) if callable(jac) else jac
    values = Residuals(fun, start, "fun")
    if len(values.shape) > 1 or values.first.size == 0:
        raise ValueError(f"fun must return a vector of residuals, not the shape {values.shape}")
    problem = Problem(values, start, lower, upper, cost, jac=jac)
    configure(
        problem,
        ftol=ftol,
        xtol=xtol,
        gtol=gtol,
        x_scale=x_scale,
        diff_step=diff_step,
        tr_solver=tr_solver,
        tr_options=tr_options,
        jac_sparsity=jac_sparsity,
        max_nfev=max_nfev,
        verbose=verbose,
        callback=callback,
    )
    fit, _ = solve(problem, workers)
    result = build_result(problem, fit)
    if result.success and (flat := flat_parameters(problem, fit)):
        warn(f"fun does not change with the entries {flat} of x, so they are still those of x0.")
    if verbose:
        print(f"{fit.message}\nFunction evaluations {fit.nfev}, final cost {fit.cost:.4e}.")
    return result
