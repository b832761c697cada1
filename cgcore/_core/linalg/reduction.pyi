from collections.abc import Callable
from typing import Any, Final, final

from cgcore._types import Vector

MAXIMA: Final[int]

def combine_packets(incoming: Any, kept: Any, datatype: Any) -> None: ...

@final
class Reduction:
    def __init__(self, prepare: Callable[[Vector], Callable[[], None]] | None) -> None: ...
