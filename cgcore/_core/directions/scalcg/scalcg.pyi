from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction

@disjoint_base
class Scalcg(Direction):
    def __init__(
        self, scaling: str, restart: str, memory: tuple[int, int, float], predict: bool
    ) -> None: ...
