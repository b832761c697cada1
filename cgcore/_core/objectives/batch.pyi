import enum
from collections.abc import Callable
from typing import Any, final

from cgcore._core.minimizer.loop import Minimizer
from cgcore._core.objectives.driver import Driver, Objective
from cgcore._types import Vector

class Need(enum.IntEnum):
    VALUES = 0
    COMPLEX_VALUES = 1
    GRADIENTS = 2

@final
class Table:
    def __init__(self, x: Vector, fun: Vector, counts: Any, hess_inv: Vector | None) -> None: ...
    def keep(self, minimizer: Minimizer, row: int) -> None: ...
    def solve(
        self,
        driver: Driver,
        function: Objective,
        rows: Any,
        context: Any,
        cancelled: Callable[[], bool],
    ) -> None: ...

@final
class Lockstep:
    begun: int
    solved: int
    def __init__(
        self, table: Table, drivers: list[Driver], objective: Objective, rows: Any
    ) -> None: ...
    def ask(self, need: Need, n: int) -> tuple[Any, Any]: ...
    def tell(self, need: Need, values: Vector | None, gradients: Vector | None) -> None: ...
