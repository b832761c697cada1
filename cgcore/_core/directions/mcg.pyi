from typing import final

from cgcore._core.directions.direction import Direction

@final
class Mcg(Direction):
    def __init__(self, variant: int) -> None: ...
