from typing_extensions import disjoint_base

from cgcore._core.iterate.line import Line

@disjoint_base
class InitialMatrix:
    def __init__(self, line: Line, anticipates: bool = False) -> None: ...
