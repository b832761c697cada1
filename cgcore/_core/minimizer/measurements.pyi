from typing import final

from typing_extensions import disjoint_base

from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.scale import Scale, StepLimit

@disjoint_base
class Measurement:
    def __init__(self, scale: Scale) -> None: ...

@final
class NoiseTable:
    def __init__(self, noise: NoiseLevel, limit: StepLimit) -> None: ...

@final
class Equilibration:
    def __init__(self, scale: Scale, noise: NoiseLevel) -> None: ...

@final
class GradientCheck:
    def __init__(self, scale: Scale, noise: NoiseLevel) -> None: ...
