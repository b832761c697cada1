class Stopping:
    gtol: float
    norm: float
    ftol: float
    maxiter: float
    maxfun: float
    maxtime: float
    def __init__(
        self,
        gtol: float,
        norm: float,
        scale_gtol: bool,
        ftol: float,
        maxiter: float,
        maxfun: float,
        maxtime: float,
    ) -> None: ...
