from collections.abc import Callable

from cgcore._core.space import Space
from cgcore._types import Vector

class Preconditioner:
    def __init__(
        self, space: Space, operator: Vector | Callable[[Vector], object], shape: tuple[int, ...]
    ) -> None: ...
