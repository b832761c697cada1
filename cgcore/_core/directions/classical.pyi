from typing import final

from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction

@disjoint_base
class TwoTerm(Direction): ...

@final
class Classical(Direction):
    def __init__(self, beta: str, t: float, restart_every: float, reverses: bool) -> None: ...

@final
class HagerZhang(Direction):
    def __init__(self, restart_every: float) -> None: ...

@final
class Spectral(Direction):
    def __init__(self, beta: str, scaling: str, restart: str, epsilon: float = 0) -> None: ...

@final
class Extended(Direction):
    def __init__(self, beta: str, restart_every: float) -> None: ...

@final
class BarzilaiBorwein(Direction):
    def __init__(self, step: str, bounded: bool) -> None: ...
