from collections.abc import Callable, Sequence
from typing import Any, final

from cgcore._core.fitting.marquardt import Marquardt
from cgcore._types import Vector

@final
class Block:
    def __init__(
        self, inputs: Sequence[Any], outputs: Sequence[Any], is_absolute: bool
    ) -> None: ...
    def fit_in_turn(self, fit: Marquardt, address: int, xdata: Vector) -> None: ...
    def fit_in_step(self, fits: list[Marquardt], evaluate: Callable[[Vector], Vector]) -> None: ...

def call_model(address: int, xdata: Vector, m: int, p: Vector) -> Vector: ...
