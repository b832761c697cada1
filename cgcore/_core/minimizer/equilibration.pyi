from typing import final

@final
class Equilibration:
    def __init__(self, *parts: object) -> None: ...
