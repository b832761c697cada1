from typing import final

from cgcore._core.directions.scalcg.matrix import BfgsMatrix
from cgcore._core.directions.scalcg.prediction import Prediction

@final
class Holding:
    def __init__(
        self, memory: tuple[int, int, float], prediction: Prediction, H: BfgsMatrix
    ) -> None: ...
