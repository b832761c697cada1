"""Many problems of one size in one call."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult

from cgcore._core.linalg.arrays import as_real
from cgcore._core.objectives.driver import Driver
from cgcore._methods import find_method, scalcg
from cgcore._objectives.call import Call, build_objective, read_call
from cgcore._objectives.compiled import (
    as_doubles,
    calls_python,
    compiled_objective,
    forwarding_interrupts,
    takes_doubles,
)
from cgcore._options import checks
from cgcore._options.bounds import Box, read_bounds
from cgcore._options.catalogue import Method
from cgcore._options.resolve import resolve
from cgcore._options.settings import Settings
from cgcore._result import REASONS, STATUS, Reason
from cgcore._result.watch import progress_bar
from cgcore._run.assembly import assemble
from cgcore._run.threads import allowed_cores
from cgcore._types import Fun, Jac, Mapper, Vector, make_result

Rows = NDArray[np.intp]

PER_RUN = ("callback", "checkpoint", "comm", "disp", "hess_inv", "history", "return_all")
CHUNKS_PER_WORKER = 16  # enough to even out rows of unequal cost
# Problems in hand at once in a vectorized batch, and the bytes that they may take
MOST_IN_STEP, MOST_THREADS, ROOM = 256, 64, 64 * 2**20
STATUS_OF = np.array([0, *STATUS.values()])
REASON_OF = np.array([None, *REASONS.values()], dtype=object)


def solve_many(
    fun: Fun,
    x0: ArrayLike,
    data: Any = None,
    *,
    method: Callable[..., OptimizeResult] = scalcg,
    jac: Jac = None,
    workers: int | None = 1,
    vectorized: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise one problem for each row of starts.

    Parameters
    ----------
    fun : callable or compiled function
        As for the methods.
    x0 : array_like, shape (rows, n)
        The starts. A row that is not finite fails alone, with status 3.
    data : array_like, optional
        One row for each start. A compiled `fun` gets a pointer to its row, in the array's own
        dtype. A Python one is called as ``fun(x, row)``.
    method : callable, default `scalcg`
        One of cgcore's methods.
    jac : bool or callable, optional
        As for the methods.
    workers : int, default 1
        Threads for a compiled `fun`, which has to be thread-safe; -1 means one for each
        processor. A Python `fun` uses them only in free-threaded Python, and else runs in turn.
        The results do not depend on this.
    vectorized : bool, default False
        Call ``fun(X, rows)`` with a (k, n) array of the points that want a value, and their rows
        of `data`. It returns k values, and with ``jac=True`` a (k, n) gradient too. A problem may
        have several points in one call. Without `data`, the call is ``fun(X)``.
    **options
        The method's options, except ``callback``, ``checkpoint``, ``comm``, ``disp``,
        ``hess_inv``, ``history`` and ``return_all``. Caps apply to each row. A `Bounds` may hold a
        row for each start.

    Returns
    -------
    OptimizeResult
        Arrays with an entry for each row: ``x``, ``fun``, ``nit``, ``nfev``, ``njev``,
        ``status``, ``reason`` and ``success``, and ``active_mask`` with bounds. A row that fails
        has its own status and best point. An exception from `fun` is not such a failure: it comes
        through.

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
    chosen = find_method(method)
    starts = np.array(as_real(x0, "x0"), order="C")
    if starts.ndim < 2 or 0 in starts.shape[1:]:
        raise ValueError(f"x0 must have one start in each row, not the shape {starts.shape}")
    box = read_bounds(chosen, options.get("bounds"), starts.shape[1:], len(starts))
    bounded = box is not None and box.is_finite
    settings = resolve(chosen, options, math.prod(starts.shape[1:]), bounded)
    if settings.learns:
        raise ValueError(
            "precond='multigrid', precond='auto' and hess_sparsity are for single runs, and cannot "
            "be used in solve_many"
        )
    settings = settings._replace(threads=settings.threads or 1)
    batch = Batch(chosen, settings, read_call(fun, jac, (), settings), starts, data, box)
    if checks.flag("vectorized", vectorized) and batch.call.kind in ("compiled", "inplace"):
        raise ValueError("vectorized=True is for a Python fun that returns its answers")
    batch.run(allowed_cores() if count == -1 else count, bool(vectorized))
    return batch.result()


def ask_once(ask: Any, name: str, x: Any) -> Any:
    return ask(name, [x])[0]


def ask_for_all(ask: Any, _: object, points: Any) -> Any:
    return ask("fun", points)


class Batch:
    def __init__(
        self, method: Method, settings: Settings, call: Call, x: Vector, data: Any, box: Box | None
    ) -> None:
        self.method, self.settings, self.call, self.box = method, settings, call, box
        self.x, self.shape, self.n = x, x.shape[1:], math.prod(x.shape[1:])
        self.data = None if data is None else self.read_data(data)
        self.fun = np.full(len(self.x), np.nan)
        self.counts = np.zeros((len(self.x), 4), np.int64)  # nit, nfev, njev, reason
        self.counts[:, 3] = Reason.NOT_FINITE.value
        self.cancelled, self.lock = threading.Event(), threading.Lock()
        self.bar: Any = None

    def read_data(self, data: Any) -> Any:
        if self.call.kind == "compiled":
            if np.ma.is_masked(data):
                raise TypeError("data cannot be masked for a compiled fun; fill it, as with NaN")
            data = np.ascontiguousarray(data)
            if data.dtype.hasobject or data.dtype.kind in "SU":
                raise TypeError(f"data must be numeric for a compiled fun, not {data.dtype}")
            if takes_doubles(self.call.fun):
                data = as_doubles(data, "data")
        elif hasattr(data, "__array__"):  # so that a DataFrame is indexed by row
            data = np.asanyarray(data)
        if not hasattr(data, "__len__") or len(data) != len(self.x):
            raise ValueError(f"data must have one row for each of the {len(self.x)} rows of x0")
        return data

    def run(self, workers: int, vectorized: bool) -> None:
        rows = np.flatnonzero(np.isfinite(self.x).reshape(len(self.x), self.n).all(axis=1))
        compiled = self.call.kind == "compiled"
        has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
        workers = max(1, min(workers, len(rows))) if compiled or not has_gil else 1
        size = max(1, len(rows) // (CHUNKS_PER_WORKER * workers)) if compiled else 1
        chunks = iter([rows[i : i + size] for i in range(0, len(rows), size)])
        if self.settings.progress:
            self.bar = progress_bar(desc="cgcore", total=len(rows), unit="row")
        try:
            if vectorized:
                self.run_vectorized(rows)
            elif workers == 1:
                self.work(chunks)
            else:
                self.share(chunks, workers)
        finally:
            if self.bar is not None:
                self.bar.close()

    def share(self, chunks: Iterator[Rows], workers: int) -> None:
        from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait  # slow to import

        with ThreadPoolExecutor(workers) as pool:
            try:
                pending = {pool.submit(self.work, chunks) for _ in range(workers)}
                while pending:  # with a timeout, or Ctrl-C could not break in on Windows
                    finished, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
            finally:
                self.cancelled.set()

    def work(self, chunks: Iterator[Rows]) -> None:
        driver, compiled = self.new_driver(), None
        if self.call.kind == "compiled":
            compiled = compiled_objective(self.call.fun, (), self.n)
        while (rows := self.take(chunks)) is not None:
            if compiled is None:
                args = () if self.data is None else (self.data[rows[0]],)
                self.solve_row(driver, rows[0], self.call._replace(args=args))
            else:
                stop = self.cancelled.is_set
                with (
                    forwarding_interrupts(compiled)
                    if calls_python(self.call.fun)
                    else nullcontext()
                ):
                    compiled.solve_rows(
                        driver, self.x, rows, self.data, self.fun, self.counts, stop
                    )
            if self.cancelled.is_set():
                return
            if self.bar is not None:
                with self.lock:
                    latest = f"f={self.fun[rows[-1]]:.9g}, |g|={driver.minimizer.gnorm:.3g}"
                    self.bar.set_postfix_str(latest, refresh=False)
                    self.bar.update(len(rows))

    def take(self, chunks: Iterator[Rows]) -> Rows | None:
        with self.lock:
            return next(chunks, None)

    def new_driver(self) -> Driver:
        driver = assemble(self.method, self.settings, self.shape)
        if self.box is not None and self.settings.bounded:
            self.box.confine(driver)
        return driver

    def run_vectorized(self, rows: Rows) -> None:
        from cgcore._core.objectives.compiled import Lockstep
        from cgcore._vectorized import Vectorized, interleave

        function = Vectorized(
            self.call, None if self.data is None else np.asanyarray(self.data), self.shape
        )
        drivers = [self.new_driver()]
        most = MOST_IN_STEP if self.call.kind == "combined" else MOST_THREADS
        points = 16 * self.n**2 if self.call.kind == "differences" else 0  # bytes, for each row
        most = min(most, len(rows), max(1, ROOM // (drivers[0].minimizer.nbytes + points)))
        drivers = [*drivers, *(self.new_driver() for _ in range(most - 1))][:most]
        if self.call.kind != "combined":
            waiting = SimpleQueue[int]()
            for row in rows:
                waiting.put(row)
            interleave(function, [partial(self.solve_by_asking, d, waiting) for d in drivers])
            return
        lockstep = Lockstep(drivers, self.x, rows, self.fun, self.counts)
        while lockstep.active:
            lockstep.tell(*function.pairs(*lockstep.ask()))
            if self.bar is not None:
                self.bar.update(lockstep.begun - lockstep.active - self.bar.n)

    def solve_by_asking(
        self, driver: Driver, waiting: "SimpleQueue[int]", asking: Callable[[int], Any]
    ) -> None:
        with suppress(Empty):
            while True:
                ask = asking(row := waiting.get_nowait())
                call = self.call._replace(fun=partial(ask_once, ask, "fun"))
                if call.kind == "separate":
                    call = call._replace(jac=partial(ask_once, ask, "jac"))
                self.solve_row(driver, row, call, partial(ask_for_all, ask))
                if self.bar is not None:
                    with self.lock:
                        self.bar.update(1)

    def solve_row(self, driver: Driver, row: int, call: Call, mapper: Mapper | None = None) -> None:
        if driver.minimizer.line.box is not None:
            driver.minimizer.line.box.select_row(row)
        driver.start(self.x[row])
        driver.solve(build_objective(call, self.settings, self.shape, mapper))
        reason, f, nit, nfev, njev, *_ = driver.minimizer.summary()
        self.x[row], self.fun[row] = driver.solution()[0], f
        self.counts[row] = nit, nfev, njev, reason

    def result(self) -> OptimizeResult:
        nit, nfev, njev, codes = self.counts.T.copy()
        status = STATUS_OF[codes]
        return make_result(
            x=self.x,
            fun=self.fun,
            nit=nit,
            nfev=nfev,
            njev=njev,
            status=status,
            reason=REASON_OF[codes],
            success=status == 0,
            **({} if self.box is None else {"active_mask": self.box.active_mask(self.x)}),
        )
