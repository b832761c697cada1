from collections.abc import Sequence

from typing_extensions import disjoint_base

from cgcore._types import Vector

@disjoint_base
class Passes:
    def __init__(
        self,
        x: Vector,
        g: Vector,
        d: Vector,
        point: Vector,
        shift: float,
        reach: float,
        d_last: Vector,
        y_last: Vector,
        older: Sequence[Vector],
        weights: Vector,
    ) -> None: ...
