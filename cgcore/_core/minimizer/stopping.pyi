from typing import final

from cgcore._core.minimizer.scale import Scale

@final
class Termination:
    verifies: bool
    ftol: float
    maxiter: float
    maxfun: float
    maxtime: float
    def __init__(
        self,
        scale: Scale,
        gtol: float,
        verifies: bool,
        norm: float,
        scale_gtol: bool,
        ftol: float,
        fatol: float,
        least_reduction: float,
        maxiter: float,
        maxfun: float,
        maxtime: float,
    ) -> None: ...

@final
class ReductionTest:
    def __init__(self, tolerance: float) -> None: ...
