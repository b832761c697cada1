from typing import final

@final
class ShortPath:
    def __init__(self, direction: object, search: object) -> None: ...
