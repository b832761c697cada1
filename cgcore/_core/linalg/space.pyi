from collections.abc import Callable
from typing import Any, Final, final

import numpy as np
from numpy.typing import NDArray

from cgcore._types import Vector

SMALL: int

@final
class Space:
    def __init__(
        self,
        n: int,
        prepare_allreduce: Callable[[Vector], Callable[[], None]] | None = None,
        threads: int = 1,
        first: int = 0,
        total: int | None = None,
    ) -> None: ...

MAXIMA: Final[int]

def combine_packets(incoming: Any, kept: Any, datatype: Any) -> None: ...

@final
class Reduction:
    def __init__(self, prepare: Callable[[Vector], Callable[[], None]] | None) -> None: ...

def holds_only(array: Vector, value: float) -> bool: ...
def are_ordered(lower: Vector, upper: Vector) -> bool: ...
def mark_active(x: Vector, lower: Vector, upper: Vector) -> NDArray[np.int8]: ...

@final
class Box:
    def __init__(self, space: Space) -> None: ...
    def set(self, lower: Vector, upper: Vector) -> None: ...
    def select_row(self, row: int) -> None: ...
