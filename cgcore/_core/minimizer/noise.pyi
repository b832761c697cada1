from typing import final

@final
class NoiseLevel:
    def __init__(self, *parts: object) -> None: ...
