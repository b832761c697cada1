from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction
from cgcore._core.iterate import Line
from cgcore._core.minimizer.stopping import Termination

@disjoint_base
class RunState:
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
