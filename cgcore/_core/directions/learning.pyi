from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from cgcore._core.directions.scalcg import Scalcg
from cgcore._core.iterate import Line

@final
class Learning(Scalcg):
    learner: Any
    def __init__(
        self,
        learner: Any,
        scaling: str,
        restart: str,
        memory: tuple[int, int, float],
        predict: bool,
    ) -> None: ...

@final
class Procedure:
    def __init__(self, line: Line) -> None: ...

def colour_greedily(
    indptr: NDArray[np.intp], indices: NDArray[np.intp], seconds: float = ...
) -> NDArray[np.intp]: ...
