from collections.abc import Callable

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
