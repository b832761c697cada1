from collections.abc import Callable
from typing import Any, final

from cgcore._core.objectives.driver import Objective

@final
class Combined(Objective):
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None: ...

@final
class InPlace(Objective):
    def __init__(
        self, fun: Callable[..., Any], args: tuple[Any, ...], shape: tuple[int, ...]
    ) -> None: ...

@final
class Separate(Objective):
    def __init__(
        self, fun: Callable[..., Any], jac: Callable[..., Any], args: tuple[Any, ...]
    ) -> None: ...
