from collections.abc import Callable
from typing import final

from cgcore._types import Vector

@final
class Space:
    def __init__(
        self,
        n: int,
        prepare_allreduce: Callable[[Vector], Callable[[], None]] | None = None,
        threads: int = 1,
        first: int = 0,
        total: int | None = None,
    ) -> None: ...
