from typing import final

from cgcore._core.directions.direction import Direction

@final
class Dense(Direction): ...
