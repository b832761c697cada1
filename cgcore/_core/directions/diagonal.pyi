from typing import final

from cgcore._core.directions.memory import InitialMatrix
from cgcore._core.iterate import Line

@final
class DiagonalMatrix(InitialMatrix):
    def __init__(self, line: Line) -> None: ...
