from typing import final

from cgcore._core.iterate.line import Line

@final
class Best:
    def __init__(self, line: Line, nonmonotone: bool) -> None: ...
