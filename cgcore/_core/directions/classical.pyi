from typing import final

from cgcore._core.directions.direction import Direction

@final
class Classical(Direction):
    def __init__(self, beta: str, t: float, restart_every: float, reverses: bool) -> None: ...
