from typing import final

@final
class ReductionTest:
    def __init__(self, tolerance: float) -> None: ...
