import enum
from typing import final

from cgcore._core.directions.direction import Direction
from cgcore._core.minimizer.scale import Scale
from cgcore._types import Vector

@final
class FinalStep:
    def __init__(self, scale: Scale) -> None: ...
    def pair(self) -> tuple[Vector, Vector]: ...
    def matrix(self, direction: Direction) -> tuple[Vector, Vector, Vector]: ...

class Fault(enum.IntEnum):
    SOUND = 0
    NOT_MEASURED = 1
    NOT_FINITE_NEARBY = 2
    SINGULAR = 3
    INDEFINITE = 4

@final
class Hessian:
    matrix: Vector
    fault: Fault
    error: float
    loose: int
    is_accurate: bool
    def __init__(self, table: object) -> None: ...
