from typing import final

from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.step_limit import StepLimit

@final
class NoiseTable:
    def __init__(self, noise: NoiseLevel, limit: StepLimit) -> None: ...
