from typing import final

@final
class Best:
    def __init__(self, *parts: object) -> None: ...
