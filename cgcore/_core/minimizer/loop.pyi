from collections.abc import Callable
from typing import Any, final

from cgcore._core.directions.direction import Direction, Preconditioner
from cgcore._core.iterate import Line
from cgcore._core.minimizer.hessian import FinalStep, Hessian
from cgcore._core.minimizer.remedies import Remedies, Run
from cgcore._core.minimizer.stopping import Termination
from cgcore._core.searches import Search

@final
class Minimizer(Run):
    final_step: FinalStep
    hessian: Hessian | None
    remedies: Remedies
    nbytes: int
    gnorm: float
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
    def summary(self) -> tuple[int, float, int, int, int, int, float]: ...
    def findings(self) -> dict[str, Any]: ...
