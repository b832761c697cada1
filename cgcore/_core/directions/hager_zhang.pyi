from typing import final

from cgcore._core.directions.direction import Direction

@final
class HagerZhang(Direction):
    def __init__(self, restart_every: float) -> None: ...
