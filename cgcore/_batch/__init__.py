"""Many problems of one size in one call."""

from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from cgcore._methods import find_method, scalcg
from cgcore._options import checks
from cgcore._run.threads import allowed_cores
from cgcore._types import Fun, Jac

PER_RUN = ("callback", "checkpoint", "comm", "constraints", "disp", "history", "return_all")


def solve_many(
    fun: Fun,
    x0: ArrayLike,
    data: Any = None,
    *,
    method: Callable[..., OptimizeResult] = scalcg,
    jac: Jac = None,
    args: Any = (),
    hess_inv: Literal["differences"] | None = None,
    workers: int | None = 1,
    vectorized: bool = False,
    batch_size: int | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise one problem for each row of starts.

    Parameters
    ----------
    fun : callable or compiled function
        As for the methods.
    x0 : array_like, shape (rows, n) or (n,)
        The starts, or one start for all the rows of `data`. A row that is not finite fails alone,
        with status 3.
    data : array_like, optional
        One row for each start. A compiled `fun` gets a pointer to its row, in the array's own
        dtype. A Python one is called as ``fun(x, row, *args)``.
    method : callable, default `scalcg`
        One of cgcore's methods.
    jac : bool or callable, optional
        As for the methods.
    args : tuple, default ()
        Further arguments of a Python `fun` and `jac`, the same for every row.
    hess_inv : {None, "differences"}, default None
        Add ``hess_inv``, a (rows, n, n) array of inverse Hessians. A row whose standard errors may
        be off by 1% is NaN, and one warning sums up the batch.
    workers : int, default 1
        Threads for a compiled `fun`, which has to be thread-safe; -1 means one for each
        processor. A Python `fun` uses them only in free-threaded Python, and else runs in turn.
        The results do not depend on this.
    vectorized : bool, default False
        Call ``fun(X, rows)`` with a (k, n) array of the points that want a value, and their rows
        of `data`. It returns k values, and with ``jac=True`` a (k, n) gradient too. A problem may
        have several points in one call. Without `data`, the call is ``fun(X)``.
    batch_size : int, optional
        With `vectorized`, every call gets exactly this many points, padded with repeats, so that
        JAX compiles once.
    **options
        The method's options, except ``callback``, ``checkpoint``, ``comm``, ``constraints``,
        ``disp``, ``history`` and ``return_all``. Caps apply to each row. A `Bounds` may hold a row
        for each start.

    Returns
    -------
    OptimizeResult
        Arrays with an entry for each row: ``x``, ``fun``, ``nit``, ``nfev``, ``njev``,
        ``status``, ``reason`` and ``success``, and ``active_mask`` with bounds. A row that fails
        has its own status and best point. An exception from `fun` is not such a failure: it comes
        through, with the batch so far as its ``partial_result``. There, unfinished rows have the
        status -1.

    Examples
    --------
    >>> import cgcore, numpy as np
    >>> def fg(x, centre):
    ...     return ((x - centre) ** 2).sum(), 2 * (x - centre)
    >>> centres = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> cgcore.solve_many(fg, np.zeros((2, 2)), centres, jac=True).x.round(6)
    array([[1., 2.],
           [3., 4.]])
    """
    for name in PER_RUN:
        if options.pop(name, None):
            raise ValueError(f"{name} is for single runs, and cannot be used in solve_many")
    count = checks.workers("workers", 1 if workers is None else workers)
    if callable(count):
        raise TypeError("workers must be a number of threads in solve_many, not a callable")
    if hess_inv not in (None, "differences"):
        raise ValueError(f"hess_inv must be 'differences' in solve_many, not {hess_inv!r}")
    if hess_inv is not None:
        if method is not scalcg:
            raise ValueError("hess_inv is for scalcg, and not for other methods")
        options["hess_inv"] = hess_inv
    if batch_size is not None and not vectorized:
        raise ValueError("batch_size is for vectorized=True")

    from cgcore._batch.batch import Batch  # It would slow the import for everyone else.

    batch = Batch(find_method(method), fun, x0, data, jac, args, options)
    if checks.flag("vectorized", vectorized):
        size = None if batch_size is None else checks.whole(1)("batch_size", batch_size)
        return batch.solve(lambda group: batch.solve_in_step(group, size))
    threads = allowed_cores() if count == -1 else count
    return batch.solve(lambda group: batch.solve_in_turn(group, threads))
