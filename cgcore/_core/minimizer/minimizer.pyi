from collections.abc import Callable
from typing import Any, final

from cgcore._core.directions.direction import Direction
from cgcore._core.directions.preconditioner import Preconditioner
from cgcore._core.iterate.line import Line
from cgcore._core.minimizer.inverse_hessian import FinalStep, HessianProbes
from cgcore._core.minimizer.remedies import Remedies
from cgcore._core.minimizer.run import Run
from cgcore._core.minimizer.termination import Termination
from cgcore._core.searches.search import Search

@final
class Minimizer(Run):
    final_step: FinalStep
    hessian: HessianProbes | None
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
        hess_inv: str | None,
        log: Callable[[int, int, float, float], None] | None,
    ) -> None: ...
    def carry_on(self, nit: int, nfev: int, njev: int, start_f: float) -> None: ...
    def summary(self) -> tuple[int, float, int, int, int, int, float]: ...
    def findings(self) -> dict[str, Any]: ...
