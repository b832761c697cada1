from typing import Any

from cgcore._core.line import Line
from cgcore._core.preconditioner import Preconditioner
from cgcore._core.rules.rule import Rule
from cgcore._core.searches.search import Search
from cgcore._core.stopping import Stopping

class Machine:
    stopping: Stopping
    nit: int
    nfev: int
    njev: int
    gnorm: float
    def __init__(
        self,
        line: Line,
        rule: Rule,
        precond: Preconditioner | None,
        regular: Search,
        opening: Search,
        stopping: Stopping,
        max_step: float,
        flat: float,
        nonmonotone: bool,
    ) -> None: ...
    def findings(self) -> dict[str, Any]: ...
