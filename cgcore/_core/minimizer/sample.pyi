from typing import final

@final
class Sample:
    def __init__(self, *parts: object, **named: object) -> None: ...
