from typing import final

@final
class Forecast:
    def __init__(self, *parts: object, **named: object) -> None: ...
