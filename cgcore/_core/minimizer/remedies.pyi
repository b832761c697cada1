from collections.abc import Callable
from typing import final

from cgcore._core.minimizer.run import Run
from cgcore._core.minimizer.verification.verification import Verification

@final
class Remedies:
    verification: Verification
    def __init__(self, run: Run, log: Callable[[int, int, float, float], None] | None) -> None: ...
