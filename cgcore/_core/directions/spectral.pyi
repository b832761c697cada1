from typing import final

from cgcore._core.directions.direction import Direction

@final
class Spectral(Direction):
    def __init__(self, beta: str, scaling: str, restart: str, epsilon: float = 0) -> None: ...
