import enum
from collections.abc import Callable
from typing import Any

from typing_extensions import disjoint_base

from cgcore._types import Vector

class Kind(enum.IntEnum):
    LINEAR = 0
    SOFT_L1 = 1
    HUBER = 2
    CAUCHY = 3
    ARCTAN = 4
    POISSON = 5
    CUSTOM = 6

@disjoint_base
class Loss:
    kind: Kind
    def __init__(
        self, kind: Kind, scale: float = 1, function: Callable[..., Any] | None = None
    ) -> None: ...
    def cost_of(self, r: Vector, y: Vector) -> float: ...
    def model_of(self, r: Vector, y: Vector, least: float) -> tuple[Vector, Vector]: ...
