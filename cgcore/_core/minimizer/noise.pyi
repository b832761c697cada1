from typing import final

from cgcore._core.iterate import Best, Line

@final
class NoiseLevel:
    def __init__(self, line: Line, best: Best, assumed: float) -> None: ...
