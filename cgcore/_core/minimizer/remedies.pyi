from collections.abc import Callable
from typing import final

from cgcore._core.minimizer.run_state import RunState
from cgcore._core.minimizer.verification import Verification

@final
class Remedies:
    verification: Verification
    def __init__(
        self, run: RunState, log: Callable[[int, int, float, float], None] | None
    ) -> None: ...
