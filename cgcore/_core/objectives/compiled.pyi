from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cgcore._core.driver import Driver, Objective
from cgcore._types import Vector

class Compiled(Objective):
    def __init__(self, function: object, owner: object, data: object, n: int) -> None: ...
    def solve_rows(
        self,
        driver: Driver,
        x: Vector,
        rows: NDArray[np.intp],
        data: object,
        fun: Vector,
        counts: NDArray[np.int64],
        cancelled: Callable[[], bool],
    ) -> None: ...
