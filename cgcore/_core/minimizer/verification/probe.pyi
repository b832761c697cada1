from typing import final

from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.verification.model import Model

@final
class Probe:
    def __init__(self, model: Model, noise: NoiseLevel) -> None: ...
