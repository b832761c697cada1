from typing import final

from cgcore._core.minimizer.best import Best
from cgcore._core.minimizer.scale import Scale

@final
class Ray:
    def __init__(self, scale: Scale, best: Best) -> None: ...
