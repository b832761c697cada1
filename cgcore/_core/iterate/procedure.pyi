from typing import final

@final
class Procedure:
    def __init__(self, *parts: object) -> None: ...
