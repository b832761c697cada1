from collections.abc import Callable

from cgcore._core.driver import Objective

class Combined(Objective):
    def __init__(self, fun: Callable[..., object], args: tuple[object, ...]) -> None: ...

class InPlace(Objective):
    def __init__(
        self, fun: Callable[..., object], args: tuple[object, ...], shape: tuple[int, ...]
    ) -> None: ...

class Separate(Objective):
    def __init__(
        self, fun: Callable[..., object], jac: Callable[..., object], args: tuple[object, ...]
    ) -> None: ...
