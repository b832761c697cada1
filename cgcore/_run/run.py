"""One problem from its arguments to its result: what the methods and `Solver` both do."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._checkpoint import EvaluateAgain
from cgcore._core.objectives.driver import Bound, Objective
from cgcore._objectives.call import Call, build_objective, read_call
from cgcore._objectives.compiled import calls_python, forwarding_interrupts
from cgcore._options import checks
from cgcore._options.bounds import UNBOUNDED, Box, read_bounds
from cgcore._options.catalogue import Method
from cgcore._options.resolve import resolve
from cgcore._ranks import Communicator, SingleProcess, fingerprint
from cgcore._result import watch
from cgcore._result.build import attach_partial, build_result, display, suits_dense
from cgcore._run.assembly import assemble
from cgcore._types import Callback, Vector, make_result
from cgcore._warn import warn

if TYPE_CHECKING:
    from cgcore._checkpoint.checkpoint import Checkpoint

SINGLE_PROCESS = SingleProcess()


class Run:
    def __init__(
        self, method: Method, x0: Any, callback: Callback, options: Mapping[str, Any]
    ) -> None:
        comm = options.get("comm")
        self.ranks = ranks = SINGLE_PROCESS if comm is None else Communicator(comm)
        self.prints = ranks.rank == 0
        self.callback = callback
        self.watch: watch.Watch | None = None
        start = ranks.together(lambda: checks.start(x0, comm is not None))
        n = ranks.total(start.size)
        if n == 0:
            raise ValueError("x0 must not be empty on every rank")
        self.method, self.n = method, n
        self.options = {k: v for k, v in options.items() if k not in ("bounds", "hess", "hessp")}
        self.box = ranks.together(lambda: read_bounds(method, options.get("bounds"), start.shape))
        self.set_up(start.shape, self.is_bounded(self.box))
        self.checkpoint: Checkpoint | None = None
        if self.settings.checkpoint is not None:
            from cgcore._checkpoint import checkpoint

            self.checkpoint = checkpoint.Checkpoint(self.settings, ranks, start.size)
        self.start(start, keep_memory=False)
        if self.checkpoint is not None:
            try:
                self.checkpoint.open(self.box)
                self.resume()
            except BaseException:
                self.checkpoint.lock.release()
                raise

    def resume(self) -> None:
        assert self.checkpoint is not None
        self.checkpoint.resume(self.driver, lambda x: self.start(x, keep_memory=True))

    def export_memory(self) -> tuple[float, dict[str, Vector]]:
        """Return theta and the tables that a warm start needs."""
        from cgcore._checkpoint import state

        numbers, _, rows = state.export(self.driver)
        names = state.VECTORS + state.TABLES
        return numbers["theta"], {name: np.array([*rows(name)]) for name in names}

    def restore_memory(
        self, theta: float, tables: Mapping[str, Vector], start: Callable[[Vector], None]
    ) -> None:
        """Take back what `export_memory` gave. `start` begins a run that keeps the memory."""
        from cgcore._checkpoint import state

        shape = self.driver.shape
        if (
            any(table.size and table.shape[1:] != shape for table in tables.values())
            or len(tables["matrix"]) > shape[0]
        ):
            raise ValueError("state_dict is for another number of parameters than these")
        state.restore(
            self.driver, theta, lambda name: map(np.ascontiguousarray, tables[name]), start
        )

    def is_resuming(self) -> bool:
        """Whether the point in hand is a checkpoint's, and waits for its f."""
        return self.checkpoint is not None and self.checkpoint.unconfirmed is not None

    def advance(self, step: Callable[[], None]) -> bool:
        """Return False if the step has been taken back, since the run had to resume again."""
        try:
            step()
        except EvaluateAgain:
            self.start(self.driver.best()[0], keep_memory=False)
            self.resume()
            return False
        return True

    def drive(self, objective: Objective) -> None:
        while not self.advance(lambda: self.driver.solve(objective)):
            pass

    def is_bounded(self, box: Box | None) -> bool:
        return self.ranks.total(box is not None and box.is_finite) > 0

    def set_up(self, shape: tuple[int, ...], bounded: bool) -> None:
        ranks = self.ranks
        settings = ranks.together(lambda: resolve(self.method, self.options, self.n, bounded))
        if settings.comm is not None:
            ranks.agree(fingerprint(settings))
        self.watched = ranks.total(watch.is_wanted(self.callback, settings)) > 0
        first = ranks.before(math.prod(shape))
        self.driver = ranks.together(
            lambda: assemble(self.method, settings, shape, ranks.prepare, first)
        )
        self.settings, self.nbytes = settings, self.driver.minimizer.nbytes

    def change_bounds(self, box: Box | None) -> None:
        """A run with bounds has another workspace than one without."""
        if self.is_bounded(box) != self.settings.bounded:
            self.set_up(self.driver.shape, not self.settings.bounded)
        self.box = box

    def start(self, x0: Vector, keep_memory: bool) -> None:
        if self.watched:
            self.close()
            self.watch = self.ranks.together(
                lambda: watch.Watch(self.callback, self.settings, self.prints)
            )
            self.watch.save = None if self.checkpoint is None else self.checkpoint.note_iterate
        if self.settings.bounded:
            (self.box or UNBOUNDED).confine(self.driver)
        self.driver.start(x0, self.watch, self.watched, keep_memory)

    def tell(self, f: Any, g: Any) -> None:
        try:
            self.advance(lambda: self.driver.tell(f, g))
        except BaseException as error:
            self.keep_work(error)
            raise

    def solve(self, fun: Any, jac: Any, args: Any) -> None:
        settings = self.settings
        if settings.comm is None:
            call, objective = self.prepare(fun, jac, args)
        else:
            call, objective = self.ranks.together(lambda: self.prepare(fun, jac, args))
            self.ranks.agree(call.kind == "separate")
        workers = settings.workers
        try:
            if call.kind == "values" and not (workers in (None, 1) or callable(workers)):
                self.solve_in_processes(call, workers)
            elif call.kind == "compiled" and calls_python(call.fun):
                with forwarding_interrupts(objective):
                    self.drive(objective)
            else:
                self.drive(objective)
        except BaseException as error:
            self.keep_work(error)
            raise

    def solve_in_processes(self, call: Call, count: int) -> None:
        from cgcore._run.processes import Workers  # slow to import, and rarely wanted

        with contextlib.closing(Workers(count, Bound(call.fun, call.args))) as workers:
            call = call._replace(fun=workers.evaluate, args=())
            self.drive(build_objective(call, self.settings, self.driver.shape, workers.map))

    def best(self) -> OptimizeResult | None:
        with self.driver.guard:
            x, f = self.driver.best()
            nit, nfev, njev, *_ = self.driver.progress()
        return make_result(x=x, fun=f, nit=nit, nfev=nfev, njev=njev) if math.isfinite(f) else None

    def keep_work(self, error: BaseException) -> None:
        """Nothing that goes wrong here may take the place of the error."""
        with contextlib.suppress(Exception):
            if (best := self.best()) is not None:
                attach_partial(error, best)
        try:
            failure = None if self.checkpoint is None else self.checkpoint.save_last(self.driver)
        except BaseException as second:
            failure = f"The checkpoint could not be saved: {second!r}."
        if failure is not None:
            error.add_note(f"cgcore: {failure}")

    def prepare(self, fun: Any, jac: Any, args: Any) -> tuple[Call, Objective]:
        settings = self.settings
        call = read_call(fun, jac, args, settings)
        mapper = settings.workers if callable(settings.workers) else None
        return call, build_objective(call, settings, self.driver.shape, mapper)

    def close(self) -> None:
        if self.watch is not None:
            self.watch.close()

    def conclude(self) -> OptimizeResult:
        self.close()
        result = build_result(self.driver)
        if result.status == 1 and suits_dense(self.settings, result["nit"]):
            result["message"] += " With so few variables, memory='dense' may need far fewer calls."
        if self.box is not None or self.settings.bounded:
            result["active_mask"] = (self.box or UNBOUNDED).active_mask(result.x)
        if self.settings.learns:
            direction: Any = self.driver.minimizer.direction
            result["message"] += f" {direction.learner.describe()}"
        if self.settings.hess_inv is not None:
            from cgcore._result.inverse import build_inverse

            result["hess_inv"] = build_inverse(self.driver.minimizer, self.settings)
        if self.watch is not None:
            self.watch.add_to(result)
        if self.settings.disp and self.prints:
            display(result)
        return result

    def finish(self) -> OptimizeResult:
        """Nothing that happens to the last save, and no warning that is raised, loses the
        result."""
        try:
            result = self.conclude()
        except BaseException as error:
            self.keep_work(error)
            raise
        if self.checkpoint is None:
            return result
        try:
            saved = self.checkpoint.unconfirmed
            if saved is not None and result.nfev > saved.numbers["nfev"]:
                self.checkpoint.confirm(result.fun, may_repeat=False)
            if (failure := self.checkpoint.save_last(self.driver)) is not None:
                result["message"] += f" {failure}"
                warn(failure, RuntimeWarning)
        except BaseException as error:
            self.checkpoint.lock.release()
            attach_partial(error, result)
            raise
        return result
