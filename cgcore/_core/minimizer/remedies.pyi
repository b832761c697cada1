from collections.abc import Callable
from typing import final

from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction
from cgcore._core.iterate import Line
from cgcore._core.minimizer.noise import NoiseLevel
from cgcore._core.minimizer.stopping import Termination
from cgcore._core.minimizer.verification import Verification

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

@final
class Recovery:
    def __init__(self, noise: NoiseLevel) -> None: ...

@final
class Remedies:
    verification: Verification
    def __init__(self, run: Run, log: Callable[[int, int, float, float], None] | None) -> None: ...
