from typing import final

from cgcore._core.iterate.line import Line
from cgcore._core.minimizer.best import Best

@final
class NoiseLevel:
    def __init__(self, line: Line, best: Best, assumed: float) -> None: ...
