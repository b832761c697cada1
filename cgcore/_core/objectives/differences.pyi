from collections.abc import Callable

from cgcore._core.driver import Objective
from cgcore._types import Mapper, Vector

class Differences(Objective):
    def __init__(
        self,
        fun: Callable[..., object],
        scheme: str | None,
        absolute: Vector | None,
        relative: Vector | None,
        mapper: Mapper | None,
        shape: tuple[int, ...],
    ) -> None: ...

class Bound:
    def __init__(self, fun: Callable[..., object], args: tuple[object, ...]) -> None: ...
    def __call__(self, x: Vector) -> object: ...
