from typing import final

from cgcore._core.directions.direction import Direction
from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.scale import StepLimit

@final
class Model:
    def __init__(self, limit: StepLimit, direction: Direction) -> None: ...

@final
class Probe:
    def __init__(self, model: Model, noise: NoiseLevel) -> None: ...
