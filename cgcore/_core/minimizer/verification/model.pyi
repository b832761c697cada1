from typing import final

from cgcore._core.directions.direction import Direction
from cgcore._core.minimizer.step_limit import StepLimit

@final
class Model:
    def __init__(self, limit: StepLimit, direction: Direction) -> None: ...
