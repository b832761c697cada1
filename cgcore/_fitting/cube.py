"""The fits of a cube: its blocks, who fits them, and their results."""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._core.fitting.block import Block
from cgcore._core.fitting.losses import Kind, Loss
from cgcore._core.fitting.marquardt import Marquardt, State
from cgcore._core.linalg.space import mark_active
from cgcore._fitting.dense import Dense
from cgcore._fitting.models import Evaluator
from cgcore._fitting.problem import Problem, Residuals
from cgcore._result import REASON_OF, STATUS_OF, Reason
from cgcore._result.build import attach_partial
from cgcore._result.watch import progress_bar
from cgcore._run.threads import share_out
from cgcore._types import Vector, make_result
from cgcore._warn import warn

BLOCK_VALUES = 2**16  # A block of the cube holds about so many numbers.
STEP_VALUES = 2**14  # A vectorized model gives about so many at a call, which fit in the cache.
MOST_NAMED = 3  # A warning names so many pixels of each kind.

# A row whose state is 0 has not ended, and has no reason.
CODE_OF = np.zeros(max(State) + 1, np.int8)
CODE_OF[[State.CONVERGED, State.CAPPED, State.NOT_FINITE]] = (
    Reason.DECREMENT,
    Reason.MAXFUN,
    Reason.NOT_FINITE,
)
CAUSES: dict[int, str] = {
    Reason.NOT_FINITE: "have too few points, a bad sigma, count, p0 or bound, or no finite model",
    Reason.MAXFUN: "have reached maxfev",
}


class Rows:
    """An array that broadcasts over the pixels, and is read as float64 a block at a time."""

    def __init__(self, array: Any, leading: tuple[int, ...], width: int, name: str) -> None:
        if array.dtype.kind not in "fiub":
            raise TypeError(f"{name} must be real numbers, not of dtype {array.dtype}")
        shape = (*leading, width)
        self.is_shared = math.prod(array.shape[:-1]) == 1
        try:
            self.data = np.broadcast_to(np.ma.getdata(array), shape)
        except ValueError:
            raise ValueError(
                f"{name} of shape {array.shape} does not broadcast to {shape}"
            ) from None
        mask = np.ma.getmask(array)
        self.mask = None if mask is np.ma.nomask else np.broadcast_to(mask, shape)

    def read(self, first: int, last: int) -> Vector:
        """Return these rows, or one row that serves for all. A masked entry becomes NaN."""
        if self.is_shared:
            first, last = 0, 1
        rows = np.array(take_rows(self.data, first, last), float, order="C")
        if self.mask is not None:
            rows[take_rows(self.mask, first, last)] = np.nan
        return rows


def take_rows(array: Any, first: int, last: int) -> Any:
    if array.flags.c_contiguous or array.ndim <= 2:
        return array.reshape(-1, array.shape[-1])[first:last]
    return array[np.unravel_index(np.arange(first, last), array.shape[:-1])]


class Cube:
    def __init__(
        self,
        model: Evaluator,
        inputs: list[Rows | None],
        leading: tuple[int, ...],
        loss: Loss,
        is_absolute: bool,
        most_calls: float,
    ) -> None:
        """The inputs are ydata, sigma, p0 and the two bounds."""
        self.model, self.inputs, self.leading, self.loss = model, inputs, leading, loss
        self.is_absolute, self.most_calls = is_absolute or loss.kind is Kind.POISSON, most_calls
        assert inputs[2] is not None
        self.size, self.n = size, n = math.prod(leading), inputs[2].data.shape[-1]
        self.x, self.covariance = np.full((size, n), np.nan), np.full((size, n, n), np.nan)
        self.cost, self.calls = np.full(size, np.nan), np.zeros(size, np.int64)
        self.codes, self.active = np.zeros(size, np.int8), np.zeros((size, n), np.int8)
        self.lock = threading.Lock()
        self.bar: Any = None

    def new_solver(self) -> Marquardt:
        solver = Marquardt(self.model.m, self.n, self.loss)
        solver.steps.epsilon, solver.most_calls = self.model.values.epsilon, self.most_calls
        return solver

    def solve(self, workers: int, progress: bool) -> OptimizeResult:
        workers = workers if self.model.address else 1
        rows = max(1, min(BLOCK_VALUES // self.model.m, self.size // (4 * workers - 3)))
        blocks = ((i, min(i + rows, self.size)) for i in range(0, self.size, rows))
        if progress:
            self.bar = progress_bar(desc="cgcore", total=self.size, unit="fit")
        try:
            share_out(self.work, blocks, workers)
            result = self.result()
            self.warn_of_trouble(result)
        except BaseException as error:
            with suppress(Exception):
                attach_partial(error, self.result())
            raise
        finally:
            if self.bar is not None:
                self.bar.close()
        return result

    def work(self, blocks: Iterator[tuple[int, int]]) -> None:
        count = 1 if self.model.address else STEP_VALUES * 2 // (self.model.m * (self.n + 1))
        count = min(count, self.size) if self.model.broadcasts else 1
        solvers = [self.new_solver() for _ in range(max(1, count))]
        for first, last in blocks:
            self.fit_block(solvers, first, last)
            if self.bar is not None:
                with self.lock:
                    self.bar.update(last - first)

    def fit_block(self, solvers: list[Marquardt], first: int, last: int) -> None:
        inputs: list[Any] = [rows and rows.read(first, last) for rows in self.inputs]
        here, counts = slice(first, last), np.zeros((last - first, 2), np.int64)
        outputs = self.x[here], self.covariance[here], self.cost[here], counts
        block = Block(inputs, outputs, self.is_absolute)
        try:
            if self.model.address:
                block.fit_in_turn(solvers[0], self.model.address, self.model.xdata)
            else:
                block.fit_in_step(solvers, self.model)
        finally:
            self.codes[here], self.calls[here] = CODE_OF[counts[:, 0]], counts[:, 1]
            self.active[here] = mark_active(self.x[here], inputs[3], inputs[4])
        for row in np.flatnonzero(counts[:, 0] == State.UNSURE):
            alone = [None if rows is None else rows[min(row, len(rows) - 1)] for rows in inputs]
            self.fit_alone(first + int(row), *alone)

    def fit_alone(self, row: int, y: Any, sigma: Any, start: Any, lower: Any, upper: Any) -> None:
        """Repeat a fit that needs the minimizer, as `curve_fit` would do it."""
        start = start.clip(lower, upper)
        values = Residuals(self.model.values, start, "f")
        values.epsilon = self.model.values.epsilon
        problem = Problem(
            values, start, lower, upper, self.loss, y, sigma, most_calls=self.most_calls
        )
        solver = Dense(problem)
        fit = solver.solve()
        self.x[row], self.cost[row], self.calls[row] = fit.x, fit.cost, fit.calls
        self.active[row] = mark_active(fit.x, lower[None], upper[None])
        self.covariance[row], self.codes[row] = (
            solver.covariance(fit, self.is_absolute),
            fit.reason or 0,
        )

    def result(self) -> OptimizeResult:
        def shaped(array: Any) -> Any:
            return array.reshape(self.leading + array.shape[1:])

        status = STATUS_OF.astype(np.int8)[self.codes]
        return make_result(
            popt=shaped(self.x),
            perr=shaped(np.sqrt(self.covariance.diagonal(0, 1, 2))),
            pcov=shaped(self.covariance),
            cost=shaped(self.cost),
            success=shaped(status == 0),
            status=shaped(status),
            reason=shaped(REASON_OF[self.codes]),
            nfev=shaped(self.calls),
            active_mask=shaped(self.active),
        )

    def warn_of_trouble(self, result: OptimizeResult) -> None:
        sentences = []
        if not (success := result["success"]).all():
            for code in np.unique(self.codes[~success.ravel()]):
                cause = CAUSES.get(code, f"end with {Reason(code)}")
                sentences.append(f"{self.describe(self.codes == code)} {cause}.")
        if not math.isfinite(result["perr"].sum()):
            vague = success & ~np.isfinite(result["perr"]).all(axis=-1)
            if vague.any():
                sentences.append(
                    f"{self.describe(vague.ravel())} have a parameter that their data do not "
                    "determine, so its error is infinite."
                )
        if sentences:
            warn(" ".join(sentences))

    def describe(self, chosen: Any) -> str:
        rows = np.flatnonzero(chosen)
        places = [list(map(int, np.unravel_index(row, self.leading))) for row in rows[:MOST_NAMED]]
        named = ", ".join(map(str, places)) + ", ..." * (len(rows) > MOST_NAMED)
        return f"{len(rows)} of {self.size} fits ({named})"
