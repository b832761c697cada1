import enum

from cgcore._core.space import Space

class TrialStep(enum.IntEnum):
    OWN = 0
    UNIT = 1
    PREVIOUS = 2

class FirstStep(enum.IntEnum):
    SCALED_TO_X = 0
    UNIT_LENGTH = 1
    UNIT_STEP = 2

class Line:
    def __init__(self, space: Space, trial_step: TrialStep, first_step: FirstStep) -> None: ...
