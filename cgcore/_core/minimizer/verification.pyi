from typing import final

from cgcore._core.iterate import Best
from cgcore._core.minimizer.scale import Scale

@final
class Verification:
    def undetermined_variables(self) -> list[int]: ...

@final
class Ray:
    def __init__(self, scale: Scale, best: Best) -> None: ...
