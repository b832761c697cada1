from typing import final

from cgcore._core.directions.direction import Direction
from cgcore._core.minimizer.scale import Scale
from cgcore._core.probes.hessian import Inverse
from cgcore._types import Vector

@final
class FinalStep:
    def __init__(self, scale: Scale) -> None: ...
    def matrix(self, direction: Direction) -> tuple[Vector, Vector, Vector]: ...

@final
class HessianProbes:
    def __init__(self, table: object) -> None: ...
    def take_finding(self) -> Inverse | None: ...
