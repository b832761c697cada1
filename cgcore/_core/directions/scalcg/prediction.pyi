from typing import final

from cgcore._core.iterate.line import Line

@final
class Prediction:
    def __init__(self, line: Line, allowed: bool) -> None: ...
