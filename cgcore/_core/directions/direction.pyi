from collections.abc import Callable
from typing import Any, final

from typing_extensions import disjoint_base

from cgcore._core.linalg.space import Space
from cgcore._types import Vector

@disjoint_base
class Direction:
    def __init__(self, restart_every: float | None = None) -> None: ...

@final
class Preconditioner:
    def __init__(
        self, space: Space, operator: Vector | Callable[[Vector], Any], shape: tuple[int, ...]
    ) -> None: ...
