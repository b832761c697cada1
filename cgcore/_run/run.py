"""One problem from its arguments to its result: what the methods and `Solver` both do."""

import math
from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from cgcore._core.objectives.driver import Objective
from cgcore._objectives.call import Call, build_objective, process_map, read_call
from cgcore._objectives.compiled import calls_python, forwarding_interrupts
from cgcore._options import checks
from cgcore._options.bounds import UNBOUNDED, Box, read_bounds
from cgcore._options.catalogue import Method
from cgcore._options.resolve import check_hessian_size, resolve
from cgcore._result import watch
from cgcore._result.build import build_result, display
from cgcore._run.assembly import assemble
from cgcore._run.mpi import Communicator, SingleProcess, fingerprint
from cgcore._types import Callback, Vector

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
        self.start(start, keep_memory=False)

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
        self.settings = settings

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
        if self.settings.bounded:
            (self.box or UNBOUNDED).confine(self.driver)
        self.driver.start(x0, self.watch, self.watched, keep_memory)

    def solve(self, fun: Any, jac: Any, args: Any) -> None:
        settings = self.settings
        if settings.comm is None:
            call, objective = self.prepare(fun, jac, args)
        else:
            call, objective = self.ranks.together(lambda: self.prepare(fun, jac, args))
            self.ranks.agree(call.kind == "separate")
        workers = settings.workers
        if call.kind == "differences" and not (workers in (None, 1) or callable(workers)):
            with process_map(workers) as mapper:
                self.driver.solve(build_objective(call, settings, self.driver.shape, mapper))
        elif call.kind == "compiled" and calls_python(call.fun):
            with forwarding_interrupts(objective):
                self.driver.solve(objective)
        else:
            self.driver.solve(objective)

    def prepare(self, fun: Any, jac: Any, args: Any) -> tuple[Call, Objective]:
        settings = self.settings
        call = read_call(fun, jac, args, settings)
        if call.kind == "differences" and call.jac != "cs":
            check_hessian_size(settings.hess_inv, self.n, by_values=True)
        mapper = settings.workers if callable(settings.workers) else None
        return call, build_objective(call, settings, self.driver.shape, mapper)

    def close(self) -> None:
        if self.watch is not None:
            self.watch.close()

    def conclude(self) -> OptimizeResult:
        self.close()
        result = build_result(self.driver)
        if self.box is not None or self.settings.bounded:
            result["active_mask"] = (self.box or UNBOUNDED).active_mask(result.x)
        if self.settings.learns:
            direction: Any = self.driver.minimizer.direction
            result["message"] += f" {direction.learner.describe()}"
        if self.settings.hess_inv is not None:
            from cgcore._result.inverse import build_inverse

            result["hess_inv"] = build_inverse(self.driver.minimizer, self.n)
        if self.watch is not None:
            self.watch.add_to(result)
        if self.settings.disp and self.prints:
            display(result)
        return result
