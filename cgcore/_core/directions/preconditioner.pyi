from collections.abc import Callable
from typing import Any, final

from cgcore._core.linalg.space import Space
from cgcore._types import Vector

@final
class Preconditioner:
    def __init__(
        self, space: Space, operator: Vector | Callable[[Vector], Any], shape: tuple[int, ...]
    ) -> None: ...
