from typing import final

from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.scale import Scale

@final
class Equilibration:
    def __init__(self, scale: Scale, noise: NoiseLevel) -> None: ...
