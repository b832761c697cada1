from typing import Any, Final, final

MAXIMA: Final[int]

def combine_packets(incoming: Any, kept: Any, datatype: Any) -> None: ...

@final
class Reduction:
    def __init__(self, *parts: object) -> None: ...
