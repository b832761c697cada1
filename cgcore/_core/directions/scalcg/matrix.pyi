from typing import final

@final
class BfgsMatrix:
    def __init__(self, *parts: object) -> None: ...
