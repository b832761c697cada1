"""One problem from its arguments to its result: what the methods and `Solver` both do."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from scipy.optimize import OptimizeResult

from cgcore import _checks, _watch
from cgcore._assembly import assemble
from cgcore._catalogue import Method
from cgcore._core.driver import Objective
from cgcore._mpi import Team, fingerprint
from cgcore._objective import Call, build_objective, process_map, read_call
from cgcore._options import resolve
from cgcore._result import build_result, display
from cgcore._types import Callback, Vector

T = TypeVar("T")


class Run:
    def __init__(
        self, method: Method, x0: Any, callback: Callback, options: Mapping[str, Any]
    ) -> None:
        comm = options.get("comm")
        self.team = None if comm is None else Team(comm)
        self.speaks = self.team is None or self.team.rank == 0
        self.callback = callback
        self.watch: _watch.Watch | None = None
        self.settings, start = self.together(
            lambda: (resolve(method, options), _checks.start(x0, comm is not None))
        )
        n, reducer = start.size, None
        self.watched = _watch.is_wanted(callback, self.settings)
        if self.team is not None:
            choices, reducer = fingerprint(method.name, self.settings), self.team.reduce
            n, self.watched = self.team.survey(n, self.watched, choices)
        self.driver = self.together(
            lambda: assemble(method, self.settings, start.shape, n, reducer)
        )
        self.start(start, keep_memory=False)

    def together(self, step: Callable[[], T]) -> T:
        return step() if self.team is None else self.team.together(step)

    def agree(self, choice: int) -> None:
        if self.team is not None:
            self.team.survey(1, False, choice)

    def start(self, x0: Vector, keep_memory: bool) -> None:
        if self.watched:
            self.close()
            self.watch = self.together(
                lambda: _watch.Watch(self.callback, self.settings, self.speaks)
            )
        self.driver.start(x0, self.watch, self.watched, keep_memory)

    def solve(self, fun: Any, jac: Any, args: Any) -> None:
        def prepare() -> tuple[Call, Objective]:
            call = read_call(fun, jac, args, self.settings)
            mapper = workers if callable(workers) else None
            return call, build_objective(call, self.settings, self.driver.shape, mapper)

        workers = self.settings["workers"]
        call, objective = self.together(prepare)
        self.agree(call.kind == "separate")
        if call.kind == "differences" and not callable(workers) and workers not in (None, 1):
            with process_map(workers) as mapper:
                self.driver.solve(build_objective(call, self.settings, self.driver.shape, mapper))
        else:
            self.driver.solve(objective)

    def close(self) -> None:
        if self.watch is not None:
            self.watch.close()

    def conclude(self) -> OptimizeResult:
        self.close()
        result = build_result(self.driver)
        if self.watch is not None:
            self.watch.add_to(result)
        if self.settings["disp"] and self.speaks:
            display(result)
        return result


def minimise(
    method: Method,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    callback: Callback,
    options: Mapping[str, Any],
) -> OptimizeResult:
    run = Run(method, x0, callback, options)
    try:
        run.solve(fun, jac, args)
    finally:
        run.close()
    return run.conclude()
