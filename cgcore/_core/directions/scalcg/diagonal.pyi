from typing import final

from cgcore._core.directions.scalcg.initial import InitialMatrix

@final
class DiagonalMatrix(InitialMatrix):
    def __init__(self, *parts: object) -> None: ...
