"""`cgcore.fit_many`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cgcore._fitting import arguments
from cgcore._fitting.arguments import NO_BOUNDS
from cgcore._fitting.cube import Cube, Rows
from cgcore._fitting.models import Evaluator
from cgcore._objectives.compiled import is_compiled
from cgcore._options import checks
from cgcore._options.bounds import check_order
from cgcore._run.threads import allowed_cores
from cgcore._types import Vector

# To check that a model broadcasts, it is given the start and points that differ by these shares.
NUDGES = np.array([[0], [1e-3], [-2e-3]])


def fit_many(
    f: Any,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = NO_BOUNDS,
    loss: Any = "linear",
    f_scale: float = 1.0,
    maxfev: int | None = None,
    workers: int = 1,
    batch_size: int | None = None,
    progress: bool = False,
) -> OptimizeResult:
    """Fit the model ``f(xdata, *p)`` to every pixel of a cube, as `curve_fit` would to each.

    Parameters
    ----------
    f : callable
        A Python model gets each parameter as a (k, 1) column, and returns k rows. One that cannot
        is called fit by fit, with a warning. An ``@njit`` model runs without the GIL, and so does
        a pointer to ``void model(intptr_t n, const double *p, intptr_t m, const double *x,
        double *y)``.
    xdata : array_like
        All the pixels share it.
    ydata : array_like, shape (..., m)
        It may be memory-mapped, and of any real type. A NaN or masked point is left out.
    p0 : array_like, shape (..., n), optional
        It broadcasts over the leading axes of `ydata`, as `sigma` and each side of `bounds` do. A
        start outside the bounds is moved onto them.
    sigma, absolute_sigma, bounds, loss, f_scale
        These are as for `curve_fit`, but sigma cannot be a covariance.
    maxfev : int, optional
        The most calls for one fit, with those for differences.
    workers : int, default 1
        The number of threads for a compiled model. -1 takes every core.
    batch_size : int, optional
        The most rows that a Python model is given at once.
    progress : bool, default False
        Show a progress bar. It needs the extra ``progress``.

    Returns
    -------
    OptimizeResult
        `popt`, `perr`, `pcov`, `cost`, `success`, `status`, `reason`, `nfev` and `active_mask` have
        the leading axes of `ydata`. `status` is 0 for a success, as for `solve_many`. A pixel that
        cannot be fitted has NaN for its results, and one warning sums up the cube. An exception
        carries the finished fits as its ``partial_result``.

    Examples
    --------
    >>> import cgcore
    >>> fit = cgcore.fit_many(lambda x, a, b: a * x + b, [0, 1, 2], [[1, 3, 5], [0, 1, 2]])
    >>> fit.popt[:, 0].round(6).tolist()
    [2.0, 1.0]
    """
    y = np.asanyarray(ydata)
    if y.ndim == 0 or y.shape[-1] == 0:
        raise ValueError(f"ydata must have the shape (..., m) with some points, not {y.shape}")
    leading, m = y.shape[:-1], y.shape[-1]
    cost, sides = arguments.read_loss(loss, f_scale, has_data=True), arguments.read_sides(bounds)
    if p0 is None:
        if is_compiled(f):
            raise ValueError("p0 is needed with a pointer to a compiled f")
        n = arguments.count_parameters(f)
    else:
        p0 = np.atleast_1d(np.asanyarray(p0))
        n = p0.shape[-1]
    if n == 0:
        raise ValueError("p0 must not be empty")
    lower, upper = (Rows(side, leading, n, "bounds") for side in sides)
    if p0 is None:
        p0 = arguments.default_start(*sides)
    starts = Rows(np.asanyarray(p0), leading, n, "p0")
    errors = None if sigma is None else Rows(np.asanyarray(sigma), leading, m, "sigma")
    arguments.check_no_sigma(cost, errors)
    samples = check_shared(errors, starts, lower, upper) if y.size else np.ones((1, n))
    most = None if batch_size is None else int(checks.whole(1)("batch_size", batch_size))
    threads = allowed_cores() if workers == -1 else int(checks.whole(1)("workers", workers))
    inputs = [Rows(y, leading, m, "ydata"), errors, starts, lower, upper]
    model = Evaluator(f, xdata, m, samples, most)
    cap = arguments.read_cap("maxfev", maxfev)
    return Cube(model, inputs, leading, cost, bool(absolute_sigma), cap).solve(threads, progress)


def check_shared(sigma: Rows | None, starts: Rows, lower: Rows, upper: Rows) -> Vector:
    """A fault in what all the pixels share is an error. Return some points within the bounds."""
    start, low, high = (rows.read(0, 1) for rows in (starts, lower, upper))
    if lower.is_shared and upper.is_shared:
        check_order(low, high)
    if starts.is_shared:
        arguments.read_start(start[0], "p0")
    if sigma is not None and sigma.is_shared and (sigma.read(0, 1) <= 0).any():
        raise ValueError(f"sigma must be positive, but holds {np.nanmin(sigma.read(0, 1))}")
    start = np.nan_to_num(start, nan=1, posinf=1, neginf=1)
    samples: Vector = np.fmin(np.fmax(start + NUDGES * np.where(start, start, 1), low), high)
    return samples
