import enum
from typing import final

from cgcore._types import Vector

class Fault(enum.IntEnum):
    SOUND = 0
    NOT_MEASURED = 1
    NOT_FINITE_NEARBY = 2
    SINGULAR = 3
    INDEFINITE = 4

@final
class Inverse:
    matrix: Vector
    fault: Fault
    error: float
    loose: int
    is_accurate: bool
    def __init__(self, hessian: object, table: object) -> None: ...
