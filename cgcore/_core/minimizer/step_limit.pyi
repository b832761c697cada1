from typing import final

@final
class StepLimit:
    def __init__(self, *parts: object) -> None: ...
