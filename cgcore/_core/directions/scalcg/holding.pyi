from typing import final

@final
class Holding:
    def __init__(self, *parts: object) -> None: ...
