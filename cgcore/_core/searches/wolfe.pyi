from typing import final

from typing_extensions import disjoint_base

from cgcore._core.searches.search import Search

@disjoint_base
class StrongWolfe(Search):
    def __init__(self, c1: float, c2: float, seeks_wells: bool = True) -> None: ...

@final
class WeakWolfe(StrongWolfe): ...

@final
class Exact(StrongWolfe): ...
