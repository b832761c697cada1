from typing import final

from cgcore._core.directions.direction import Direction

@final
class Extended(Direction):
    def __init__(self, beta: str, restart_every: float) -> None: ...
