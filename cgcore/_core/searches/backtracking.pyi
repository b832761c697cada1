from typing import final

from cgcore._core.searches.search import Search

@final
class Nonmonotone(Search):
    def __init__(self, c1: float, window: int) -> None: ...

@final
class Unguarded(Search): ...
