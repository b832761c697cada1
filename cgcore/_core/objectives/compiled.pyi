from collections.abc import Callable
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from cgcore._core.objectives.driver import Driver, Objective
from cgcore._types import Vector

@final
class Compiled(Objective):
    interrupted: bool
    def __init__(self, function: object, owner: object, context: object, n: int) -> None: ...
    def solve_rows(
        self,
        driver: Driver,
        x: Vector,
        rows: NDArray[np.intp],
        context: NDArray[Any] | None,
        fun: Vector,
        counts: NDArray[np.int64],
        cancelled: Callable[[], bool],
    ) -> None: ...

@final
class Lockstep:
    active: int
    begun: int
    def __init__(
        self, drivers: list[Driver], x: Vector, rows: Any, fun: Vector, counts: Any
    ) -> None: ...
    def ask(self) -> tuple[Vector, Any]: ...
    def tell(self, values: Vector, gradients: Vector) -> None: ...
