from typing import final

from cgcore._core.iterate import Line
from cgcore._types import Vector

@final
class Scale:
    def __init__(
        self, line: Line, given: Vector | None, sampled: bool, may_rescale: bool
    ) -> None: ...

@final
class StepLimit:
    def __init__(self, scale: Scale, is_on: bool) -> None: ...
