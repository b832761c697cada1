from typing import final

from cgcore._core.directions.direction import Direction

@final
class BarzilaiBorwein(Direction):
    def __init__(self, step: str, bounded: bool) -> None: ...
