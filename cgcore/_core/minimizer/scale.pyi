from typing import final

from cgcore._core.iterate.line import Line
from cgcore._types import Vector

@final
class Scale:
    def __init__(
        self, line: Line, given: Vector | None, sampled: bool, may_rescale: bool
    ) -> None: ...
