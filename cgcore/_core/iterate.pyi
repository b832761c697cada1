import enum
from typing import final

from cgcore._core.linalg.space import Box, Space

class TrialStep(enum.IntEnum):
    OWN = 0
    UNIT = 1
    PREVIOUS = 2

class FirstStep(enum.IntEnum):
    SCALED_TO_X = 0
    UNIT_LENGTH = 1
    UNIT_STEP = 2
    AT_LEAST_UNIT = 3

@final
class Line:
    box: Box | None
    def __init__(
        self, space: Space, trial_step: TrialStep, first_step: FirstStep, bounded: bool
    ) -> None: ...

@final
class Best:
    def __init__(self, line: Line, nonmonotone: bool) -> None: ...
