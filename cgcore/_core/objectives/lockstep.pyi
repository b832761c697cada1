from typing import Any, final

from cgcore._core.objectives.driver import Driver
from cgcore._types import Vector

@final
class Lockstep:
    active: int
    begun: int
    def __init__(
        self, drivers: list[Driver], x: Vector, rows: Any, fun: Vector, counts: Any
    ) -> None: ...
    def ask(self) -> tuple[Vector, Any]: ...
    def tell(self, values: Vector, gradients: Vector) -> None: ...
