"""The rows of a batch: their starts and data, who solves them, and their results."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from cgcore._batch.vectorized import Vectorized
from cgcore._core.linalg.arrays import as_real
from cgcore._core.objectives.batch import Lockstep, Table
from cgcore._core.objectives.driver import Driver
from cgcore._objectives.call import build_objective, read_call
from cgcore._objectives.compiled import (
    as_doubles,
    calls_python,
    forwarding_interrupts,
    in_native_order,
)
from cgcore._options.bounds import read_bounds
from cgcore._options.catalogue import Method
from cgcore._options.resolve import resolve
from cgcore._options.settings import Settings
from cgcore._result import REASON_OF, STATUS_OF, Reason
from cgcore._result.build import attach_partial
from cgcore._result.messages import LOOSE_BOUND
from cgcore._result.watch import progress_bar
from cgcore._run.assembly import assemble
from cgcore._run.threads import share_out
from cgcore._types import Vector, make_result
from cgcore._warn import warn

Rows = NDArray[np.intp]

CHUNKS_PER_WORKER = 16  # enough to even out rows of unequal cost
# Problems in hand at once in a vectorized batch, and the bytes that they may take
MOST_IN_STEP, ROOM = 256, 64 * 2**20
MOST_NAMED = 5  # rows, in a warning
TUPLE_HINT = ". To give several arrays, stack them along axis 1; shared ones belong in args."


class Group(NamedTuple):
    """The rows that have a finite bound, or those that have none. Alone, each kind would get a
    workspace of its own."""

    rows: Rows
    settings: Settings


class Batch:
    def __init__(
        self,
        method: Method,
        fun: Any,
        x0: Any,
        data: Any,
        jac: Any,
        args: Any,
        options: dict[str, Any],
    ) -> None:
        self.method, self.options, self.x = method, options, read_starts(x0, data)
        rows, self.shape, self.n = len(self.x), self.x.shape[1:], math.prod(self.x.shape[1:])
        self.box = read_bounds(method, options.get("bounds"), self.shape, rows)
        self.settings = self.resolve(self.box is not None and self.box.is_finite)
        self.call = read_call(fun, jac, args, self.settings)
        if self.call.kind == "compiled" and self.call.args:
            raise ValueError("args is for a Python fun; a compiled one gets its row of data alone")
        self.is_tuple = isinstance(data, tuple)
        self.data = None if data is None else self.read_data(data)
        self.fun = np.full(rows, np.nan)
        self.counts = np.zeros((5, rows), np.int64)  # nit, nfev, njev, the reason, a loose bound
        self.hess_inv = np.full((rows, self.n, self.n), np.nan) if self.settings.hess_inv else None
        self.table = Table(self.x, self.fun, self.counts, self.hess_inv)
        self.cancelled, self.lock = threading.Event(), threading.Lock()
        self.bar: Any = None

    def explain(self, error: BaseException) -> None:
        """Two slips are valid input of another meaning, so they show only when fun fails."""
        if isinstance(error, TypeError | ValueError | IndexError) and not self.counts[3].any():
            if self.is_tuple:
                error.add_note(f"cgcore: each entry of data was taken as one problem's{TUPLE_HINT}")
            if len(self.shape) > 1:
                error.add_note(
                    f"cgcore: x0 was taken as {len(self.x)} starts of the shape {self.shape}. For "
                    "a start at each pixel, reshape x0 to (pixels, n), and data likewise."
                )

    def resolve(self, bounded: bool) -> Settings:
        settings = resolve(self.method, self.options, self.n, bounded)
        if settings.learns:
            raise ValueError(
                "precond='multigrid', precond='auto' and hess_sparsity are for single runs, and "
                "cannot be used in solve_many"
            )
        return settings._replace(threads=settings.threads or 1)

    def read_data(self, data: Any) -> Any:
        rows = len(self.x)
        if self.is_tuple and len(data) != rows:
            raise ValueError(
                f"data must have one row for each of the {rows} rows of x0{TUPLE_HINT}"
            )
        if self.call.signature is not None:
            if np.ma.is_masked(data):
                raise TypeError("data cannot be masked for a compiled fun; fill it, as with NaN")
            data = in_native_order(np.ascontiguousarray(data))
            if data.dtype.hasobject or data.dtype.kind in "SU":
                raise TypeError(f"data must be numeric for a compiled fun, not {data.dtype}")
            if self.call.signature.takes_doubles:
                data = as_doubles(data, "data")
        elif hasattr(data, "__array__"):  # so that a DataFrame is indexed by row
            data = np.asanyarray(data)
        if not hasattr(data, "__len__") or len(data) != len(self.x):
            raise ValueError(f"data must have one row for each of the {len(self.x)} rows of x0")
        return data

    def groups(self) -> Iterator[Group]:
        is_sound = np.isfinite(self.x).reshape(len(self.x), self.n).all(axis=1)
        self.counts[3, ~is_sound] = Reason.NOT_FINITE.value
        is_free: Any = np.zeros(1, bool)
        if self.box is not None and self.box.is_finite:
            is_free = np.isinf(self.box.lower).all(axis=1) & np.isinf(self.box.upper).all(axis=1)
        if len(rows := np.flatnonzero(is_sound & ~is_free)):
            yield Group(rows, self.settings)
        if len(rows := np.flatnonzero(is_sound & is_free)):
            yield Group(rows, self.resolve(bounded=False))

    def solve(self, solve_group: Callable[[Group], None]) -> OptimizeResult:
        if self.settings.progress:
            self.bar = progress_bar(desc="cgcore", total=len(self.x), unit="row")
        try:
            for group in self.groups():
                solve_group(group)
            self.warn_of_errors()
        except BaseException as error:
            with suppress(Exception):
                self.explain(error)
                attach_partial(error, self.result())
            raise
        finally:
            if self.bar is not None:
                self.bar.close()
        return self.result()

    def new_driver(self, settings: Settings) -> Driver:
        driver = assemble(self.method, settings, self.shape)
        if self.box is not None and settings.bounded:
            self.box.confine(driver)
        return driver

    # Row after row, on one thread or several

    def solve_in_turn(self, group: Group, workers: int) -> None:
        rows, compiled = group.rows, self.call.kind == "compiled"
        has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
        workers = min(workers, len(rows)) if compiled or not has_gil else 1
        size = max(1, len(rows) // (CHUNKS_PER_WORKER * workers)) if compiled else 1
        chunks = (rows[i : i + size] for i in range(0, len(rows), size))
        share_out(lambda own: self.work(own, group.settings), chunks, workers, self.cancelled)

    def work(self, chunks: Iterator[Rows], settings: Settings) -> None:
        driver = self.new_driver(settings)
        objective = build_objective(self.call, settings, self.shape)
        for rows in chunks:
            if self.call.kind != "compiled":
                self.solve_row(driver, rows[0], settings)
            else:
                calls_back = calls_python(self.call.fun)
                with forwarding_interrupts(objective) if calls_back else nullcontext():
                    self.table.solve(driver, objective, rows, self.data, self.cancelled.is_set)
            if self.bar is not None:
                with self.lock:
                    latest = f"f={self.fun[rows[-1]]:.9g}, |g|={driver.minimizer.gnorm:.3g}"
                    self.bar.set_postfix_str(latest, refresh=False)
                    self.bar.update(len(rows))

    def solve_row(self, driver: Driver, row: int, settings: Settings) -> None:
        call = self.call
        if self.data is not None:
            call = call._replace(args=(self.data[row], *call.args))
        if driver.minimizer.line.box is not None:
            driver.minimizer.line.box.select_row(row)
        driver.start(self.x[row])
        driver.solve(build_objective(call, settings, self.shape))
        self.table.keep(driver.minimizer, row)

    # Many rows in step

    def solve_in_step(self, group: Group, batch_size: int | None) -> None:
        if self.call.kind in ("compiled", "inplace"):
            raise ValueError("vectorized=True is for a Python fun that returns its answers")
        rows, settings = group
        data = None if self.data is None else np.asanyarray(self.data)
        function = Vectorized(self.call, data, self.shape, batch_size)
        drivers = [self.new_driver(settings)]
        points = 16 * self.n**2 if self.call.differenced else 0  # bytes, for each row
        most = min(
            batch_size or MOST_IN_STEP, len(rows), ROOM // (drivers[0].minimizer.nbytes + points)
        )
        drivers += [self.new_driver(settings) for _ in range(most - 1)]
        lockstep = Lockstep(
            self.table, drivers, build_objective(self.call, settings, self.shape), rows
        )
        shown = 0
        while shown < len(rows):
            for need in function.needs:
                wanted, owners = lockstep.ask(need, self.n)
                if len(owners):
                    lockstep.tell(need, *function.answer(need, wanted, owners))
            if self.bar is not None:
                self.bar.update(lockstep.solved - shown)
            shown = lockstep.solved

    # The results

    def warn_of_errors(self) -> None:
        if self.hess_inv is None:
            return
        missing, loose = np.isnan(self.hess_inv[:, 0, 0]), self.counts[4] != 0
        sentences = []
        if missing.any():
            sentences.append(
                f"hess_inv is NaN in {describe(missing)}: the run failed, the Hessian is not "
                "positive definite, or its standard errors may be off by 1% or more. Solve such a "
                "row alone to see which."
            )
        if loose.any():
            sentences.append(
                f"A variable has ended on a bound, but only just, in {describe(loose)}: "
                f"{LOOSE_BOUND}."
            )
        if sentences:
            warn(" ".join(sentences))

    def result(self) -> OptimizeResult:
        nit, nfev, njev, codes, _ = self.counts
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
            **({} if self.hess_inv is None else {"hess_inv": self.hess_inv}),
        )


def read_starts(x0: Any, data: Any) -> Vector:
    """A copy, with a row for each problem."""
    starts = as_real(x0, "x0")
    if starts.ndim == 1 and data is not None:
        if np.ndim(data) == 0 if hasattr(data, "ndim") else not hasattr(data, "__len__"):
            raise ValueError(f"data must have one row for each problem, not {data!r:.60}")
        starts = np.broadcast_to(starts, (len(data), len(starts)))
    if starts.ndim < 2 or 0 in starts.shape[1:]:
        raise ValueError(
            f"x0 must have one start in each row, or be one start for the rows of data, not the "
            f"shape {starts.shape}"
        )
    return np.array(starts, order="C")


def describe(chosen: NDArray[np.bool_]) -> str:
    rows = np.flatnonzero(chosen)
    named = ", ".join(map(str, rows[:MOST_NAMED])) + ", ..." * (len(rows) > MOST_NAMED)
    return f"{len(rows)} of {len(chosen)} rows ({named})"
