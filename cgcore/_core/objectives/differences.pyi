from collections.abc import Callable, Iterator
from typing import Any, final

from cgcore._core.objectives.driver import Objective
from cgcore._types import Mapper, Vector

@final
class Differences(Objective):
    def __init__(
        self,
        fun: Callable[[Any], Any],
        scheme: str | None,
        absolute: Vector | None,
        relative: Vector | None,
        mapper: Mapper | None,
        shape: tuple[int, ...],
    ) -> None: ...
    def points(self, chosen: list[int], count: int) -> Iterator[Any]: ...

@final
class Bound:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None: ...
    def __call__(self, x: Any) -> Any: ...
