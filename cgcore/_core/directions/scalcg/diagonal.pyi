from typing import final

from cgcore._core.directions.scalcg.initial import InitialMatrix
from cgcore._core.iterate.line import Line

@final
class DiagonalMatrix(InitialMatrix):
    def __init__(self, line: Line) -> None: ...
