from typing import final

from cgcore._core.directions.scalcg.initial import InitialMatrix

@final
class BfgsMatrix:
    def __init__(self, initial: InitialMatrix, slots: int) -> None: ...
