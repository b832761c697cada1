from typing import final

from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction

@disjoint_base
class Probing(Direction): ...

@final
class Mcg(Direction):
    def __init__(self, variant: int) -> None: ...

@final
class HuStorey(Direction):
    def __init__(self, restart_every: float) -> None: ...
