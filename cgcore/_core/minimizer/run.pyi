from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction
from cgcore._core.iterate.line import Line
from cgcore._core.minimizer.termination import Termination

@disjoint_base
class Run:
    direction: Direction
    line: Line
    termination: Termination
    nit: int
    nfev: int
    njev: int
    def __init__(
        self,
        line: Line,
        direction: Direction,
        termination: Termination,
        max_step: float,
        noise: float,
        nonmonotone: bool,
        keeps_near: bool,
    ) -> None: ...
