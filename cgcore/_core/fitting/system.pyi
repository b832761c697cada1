from typing import final

@final
class System:
    def __init__(self, m: int, n: int) -> None: ...
