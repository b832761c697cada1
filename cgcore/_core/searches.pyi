from collections.abc import Callable
from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class Search:
    def __init__(self, c1: float, c2: float) -> None: ...
    def run(
        self,
        phi: Callable[[float], tuple[float, float]],
        step: float,
        noise: float = 0.0,
        limit: float = ...,
    ) -> float | None: ...

@disjoint_base
class StrongWolfe(Search): ...

@final
class WeakWolfe(StrongWolfe): ...

@final
class Exact(StrongWolfe): ...

@final
class ApproximateWolfe(Search):
    def __init__(self, c1: float, c2: float, fits: bool = False) -> None: ...

@final
class Nonmonotone(Search):
    def __init__(self, c1: float, window: int) -> None: ...

@final
class Unguarded(Search): ...
