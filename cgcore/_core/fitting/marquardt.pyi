import enum
from typing import final

from cgcore._core.fitting.losses import Loss
from cgcore._core.fitting.steps import Steps
from cgcore._types import Vector

STEP_CURVATURE: float

class State(enum.IntEnum):
    START = 0
    TRIAL = 1
    BENT_TRIAL = 2
    DIFFERENCES = 3
    JACOBIAN = 4
    ITERATE = 5
    CONVERGED = 6
    UNSURE = 7
    CAPPED = 8
    NOT_FINITE = 9

@final
class Marquardt:
    m: int
    n: int
    loss: Loss
    steps: Steps
    jacobian_error: float
    matters: float
    most_trials: float
    most_calls: float
    is_watched: bool
    prefers_central: bool
    state: State
    nit: int
    nfev: int
    njev: int
    calls: int
    f: float
    ratio: float
    used: int
    has_jacobian: bool
    def __init__(self, m: int, n: int, loss: Loss) -> None: ...
    def begin(
        self, x0: Vector, lower: Vector, upper: Vector, y: Vector | None, sigma: Vector | None
    ) -> None: ...
    def resume(self, x: Vector, nit: int, nfev: int, calls: int) -> None: ...
    def point(self) -> Vector: ...
    def residuals(self) -> Vector: ...
    def model_values(self) -> Vector: ...
    def jacobian(self) -> Vector: ...
    def covariance(self, is_absolute: bool) -> Vector: ...
