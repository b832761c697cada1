from typing import final

@final
class NoiseTable:
    def __init__(self, *parts: object) -> None: ...
