from typing import Any, final

from cgcore._core.objectives.driver import Objective

@final
class Compiled(Objective):
    interrupted: bool
    def __init__(
        self,
        function: object,
        owner: object,
        context: object,
        n: int,
        takes_gradient: bool,
        differences: tuple[Any, ...] | None,
    ) -> None: ...
