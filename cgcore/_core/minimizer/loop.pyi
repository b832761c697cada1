from collections.abc import Callable
from typing import Any, final

from cgcore._core.directions.direction import Direction, Preconditioner
from cgcore._core.iterate import Line
from cgcore._core.minimizer.final_step import FinalStep
from cgcore._core.minimizer.inverse import Inverse
from cgcore._core.minimizer.remedies import Remedies
from cgcore._core.minimizer.run_state import RunState
from cgcore._core.minimizer.stopping import Termination
from cgcore._core.searches import Search

@final
class Minimizer(RunState):
    final_step: FinalStep
    inverse: Inverse | None
    remedies: Remedies
    nbytes: int
    gnorm: float
    threshold: float
    def __init__(
        self,
        line: Line,
        direction: Direction,
        precond: Preconditioner | None,
        regular: Search,
        opening: Search,
        termination: Termination,
        max_step: float,
        most_trials: int,
        noise: float,
        nonmonotone: bool,
        keeps_near: bool,
        is_plain: bool,
        hess_inv: str | None,
        log: Callable[[int, int, float, float], None] | None,
    ) -> None: ...
    def carry_on(self, nit: int, nfev: int, njev: int, start_f: float, f: float) -> None: ...
    def summary(self) -> tuple[int, float, int, int, int, int]: ...
    def findings(self) -> dict[str, Any]: ...
