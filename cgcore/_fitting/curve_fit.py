"""`cgcore.curve_fit`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from cgcore._core.fitting.losses import Kind
from cgcore._core.fitting.single import Model
from cgcore._core.linalg.arrays import as_real, first_not_finite
from cgcore._fitting import arguments
from cgcore._fitting.arguments import NO_BOUNDS
from cgcore._fitting.handover import SUCCESSES
from cgcore._fitting.problem import Fit, Problem, Residuals
from cgcore._fitting.solve import build_result, configure, read_jac, read_method, solve, status_of
from cgcore._result.build import attach_partial
from cgcore._types import Vector
from cgcore._warn import warn

NO_COVARIANCE = "Covariance of the parameters could not be estimated"


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = NO_BOUNDS,
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> Any:
    """Fit the model ``f(xdata, *p)`` to `ydata`, as SciPy's `curve_fit` does.

    The arguments, results, warnings and exceptions are SciPy's. These notes say where we differ.

    Parameters
    ----------
    loss : str or callable, optional
        It may also be "poisson". The data are then counts, the fit is by maximum likelihood, and
        the errors are absolute. The model must be positive at `p0`.
    **kwargs
        These are the options of `least_squares`, and ``maxfev``. SciPy's ``epsfcn``, ``factor``
        and ``diag`` have no effect.

    Returns
    -------
    popt, pcov
        With bounds, a parameter that the data do not determine has an infinite variance. Without
        them, the whole of `pcov` is then infinite, as in SciPy. Either comes with a warning.

    Raises
    ------
    RuntimeError
        If the fit fails. Its ``partial_result`` is the best fit, as `least_squares` returns it.

    Examples
    --------
    >>> import cgcore
    >>> popt, pcov = cgcore.curve_fit(lambda x, a, b: a * x + b, [0, 1, 2, 3], [1, 3.1, 4.9, 7])
    >>> popt.round(2).tolist()
    [1.98, 1.03]
    """
    if not callable(f):
        raise TypeError(f"f must be callable, not {f!r:.60}")
    read_method(method)
    if p0 is None:
        lower, upper = arguments.read_box(bounds, arguments.count_parameters(f))
        start = arguments.default_start(lower, upper)
    else:
        start = arguments.read_start(p0, "p0")
        lower, upper = arguments.read_box(bounds, start.size)
    is_bounded = bounds is not NO_BOUNDS and bool(np.isfinite([lower, upper]).any())
    if is_bounded:
        arguments.check_inside(start, lower, upper, "p0")
    is_minpack = method == "lm" or (method is None and not is_bounded)
    xdata, y, errors = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    loss, workers, options = arguments.SQUARES, None, dict(kwargs)
    if options:
        if "args" in options:
            raise ValueError("'args' is not a supported keyword argument.")
        loss = arguments.read_loss(options.pop("loss", "linear"), options.pop("f_scale", 1), True)
        workers, jac = options.pop("workers", None), options.pop("Dfun", jac)
    arguments.check_no_sigma(loss, errors)
    if loss.kind is Kind.POISSON and (y < 0).any():
        raise ValueError(f"ydata must be counts for loss='poisson', but holds {y.min()}")
    model = Model(f, xdata)
    slopes: Any = "2-point" if jac is None else read_jac(jac)
    if callable(slopes):
        slopes = Model(slopes, xdata, bool(options.get("col_deriv")))
    problem = pose(model, slopes, y, errors, start, lower, upper, loss)
    if is_minpack and start.size > problem.values.first.size:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={problem.values.first.size}"
        )
    if options:
        apply_options(problem, options, is_minpack)
    fit, solver = solve(problem, workers)
    if fit.reason not in SUCCESSES:
        raise failure(problem, fit, fit.message)
    covariance = solver.covariance(fit, absolute_sigma or loss.kind is Kind.POISSON)
    if first_not_finite(covariance) is not None:
        lacking = np.flatnonzero(~np.isfinite(covariance.diagonal())).tolist()
        covariance[np.isnan(covariance) | is_minpack] = np.inf
        warn(f"{NO_COVARIANCE}: the data do not determine the parameters {lacking} at this fit.")
    if full_output:
        return fit.x, covariance, describe(fit, is_minpack), fit.message, status_of(fit)
    return fit.x, covariance


def failure(problem: Problem, fit: Fit, message: str) -> RuntimeError:
    error = RuntimeError(f"Optimal parameters not found: {message}")
    attach_partial(error, build_result(problem, fit))
    return error


def read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: Any
) -> tuple[Any, Vector, Vector | None]:
    """xdata may be any object. As in SciPy, a sequence or an array becomes float64."""
    y = as_real(np.asarray(ydata), "ydata")
    if y.size == 0:
        raise ValueError("ydata must not be empty")
    is_array = isinstance(xdata, list | tuple | np.ndarray)
    xdata = as_real(np.asarray(xdata), "xdata") if is_array else xdata
    errors = None if sigma is None else as_real(sigma, "sigma")
    if errors is not None and errors.size != 1 and errors.shape not in (y.shape, (y.size, y.size)):
        raise ValueError(f"sigma has the shape {errors.shape}, which does not fit ydata, {y.shape}")
    if check_finite or (check_finite is None and nan_policy is None):
        for name, array in ("ydata", y), ("xdata", xdata if is_array else y):
            if (index := first_not_finite(array)) is not None:
                raise ValueError(
                    f"{name} must not contain infs or NaNs, but entry {index} is "
                    f"{array.flat[index]}; nan_policy='omit' leaves out NaNs"
                )
    elif nan_policy is not None:
        return without_nans(xdata, y, errors, nan_policy)
    return xdata, y, errors


def without_nans(
    xdata: Any, y: Vector, errors: Vector | None, policy: Any
) -> tuple[Any, Vector, Vector | None]:
    if policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if policy not in ("raise", "omit"):
        raise ValueError("nan_policy must be one of {'raise', 'omit', None}")
    missing = np.isnan(y)
    if has_points := np.shape(xdata)[-1:] == y.shape:
        missing = missing | np.isnan(as_real(xdata, "xdata")).reshape(-1, y.size).any(axis=0)
    if not missing.any():
        return xdata, y, errors
    if policy == "raise":
        raise ValueError("The input contains nan values")
    if missing.all() or not has_points:
        raise ValueError("nan_policy='omit' needs some ydata, and xdata with a point for each")
    if errors is not None and errors.size > 1:
        errors = errors[~missing] if errors.ndim == 1 else errors[np.ix_(~missing, ~missing)]
    return np.asarray(xdata)[..., ~missing], y[~missing], errors


class Whitened:
    """A function whose values are divided by the Cholesky factor of their covariance."""

    def __init__(self, function: Any, factor: Vector) -> None:
        self.function, self.factor = function, factor

    def __call__(self, p: Any) -> Any:
        return linalg.solve_triangular(
            self.factor, self.function(p), lower=True, check_finite=False
        )


def pose(
    model: Any,
    jac: Any,
    y: Vector,
    sigma: Vector | None,
    start: Vector,
    lower: Vector,
    upper: Vector,
    loss: Any,
) -> Problem:
    if sigma is not None and sigma.size > 1 and sigma.shape != y.shape:
        try:
            factor = linalg.cholesky(sigma, lower=True)
        except ValueError as error:  # LinAlgError is one.
            raise ValueError("sigma must be positive definite, as a covariance") from error
        model, sigma = Whitened(model, factor), None
        jac = Whitened(jac, factor) if callable(jac) else jac
        y = linalg.solve_triangular(factor, y.ravel(), lower=True)
    elif sigma is not None and not sigma.min() > 0:
        raise ValueError(f"sigma must be positive, but holds {sigma.min()}")
    values = Residuals(model, start, "f")
    if values.shape != y.shape:
        shape = y.shape if values.first.size in (1, y.size) else values.shape
        if y.size != 1 and shape != y.shape:
            raise ValueError(f"f returns the shape {values.shape}, but ydata has {y.shape}")
        if values.first.size != y.size:
            values.broadcast_to(shape)
        y = np.broadcast_to(y, shape)
    if sigma is not None:
        sigma = (np.full(y.size, sigma.item()) if sigma.size == 1 else sigma).ravel()
    y = y.ravel()
    if first_not_finite(y) is not None:
        raise ValueError("ydata must not contain infs or NaNs; nan_policy='omit' leaves out NaNs")
    return Problem(values, start, lower, upper, loss, y, sigma, jac)


def apply_options(problem: Problem, options: dict[str, Any], is_minpack: bool) -> None:
    """SciPy's maxfev counts every call for MINPACK, and otherwise leaves out the differences."""
    for name in ("epsfcn", "factor", "diag", "col_deriv"):
        options.pop(name, None)
    if cap := options.pop("maxfev", None):
        if is_minpack:
            problem.most_calls = arguments.read_cap("maxfev", cap)
        else:
            options.setdefault("max_nfev", cap)
    try:
        configure(problem, **options)
    except TypeError as error:
        raise TypeError(str(error).replace("configure()", "curve_fit()")) from None


def describe(fit: Fit, is_minpack: bool) -> dict[str, Any]:
    """Return SciPy's infodict. MINPACK's has the pivoted QR of the Jacobian."""
    if not is_minpack or not isinstance(fit.jacobian, np.ndarray):
        return {"nfev": fit.nfev, "fvec": fit.residuals}
    q, r, pivots = linalg.qr(fit.jacobian, mode="economic", pivoting=True)
    packed = np.zeros(fit.jacobian.shape[::-1])
    packed[:, : len(r)] = r.T
    info = {"nfev": fit.calls, "njev": fit.njev, "fvec": fit.residuals}
    return info | {"fjac": packed, "ipvt": pivots, "qtf": q.T @ fit.residuals}
