from typing import final

from cgcore._core.minimizer.noise import NoiseLevel

@final
class Recovery:
    def __init__(self, noise: NoiseLevel) -> None: ...
