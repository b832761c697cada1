from typing import final

from cgcore._core.minimizer.scale import Scale

@final
class StepLimit:
    def __init__(self, scale: Scale, is_on: bool) -> None: ...
