from typing import final

@final
class Probe:
    def __init__(self, *parts: object) -> None: ...
