from collections.abc import Callable

from cgcore._types import Vector

MAXIMA: int

class Space:
    def __init__(self, n: int, reducer: Callable[[Vector], None] | None = None) -> None: ...
