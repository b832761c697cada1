from typing import final

from cgcore._core.directions.direction import Direction
from cgcore._core.minimizer.scale import Scale
from cgcore._types import Vector

@final
class FinalStep:
    def __init__(self, scale: Scale) -> None: ...
    def pair(self) -> tuple[Vector, Vector]: ...
    def matrix(self, direction: Direction) -> tuple[Vector, Vector, Vector]: ...
