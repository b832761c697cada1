from typing import final

from cgcore._core.iterate.line import Line

@final
class Procedure:
    def __init__(self, line: Line) -> None: ...
