from typing import final

@final
class GradientCheck:
    def __init__(self, *parts: object) -> None: ...
