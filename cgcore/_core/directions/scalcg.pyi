from typing import final

from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction
from cgcore._core.directions.memory import BfgsMatrix
from cgcore._core.iterate import Line

@disjoint_base
class Scalcg(Direction):
    def __init__(
        self, scaling: str, restart: str, memory: tuple[int, int, float], predict: bool
    ) -> None: ...

@final
class Prediction:
    def __init__(self, line: Line, allowed: bool) -> None: ...

@final
class Holding:
    def __init__(
        self, memory: tuple[int, int, float], prediction: Prediction, H: BfgsMatrix
    ) -> None: ...
