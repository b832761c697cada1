from typing import final

@final
class Model:
    def __init__(self, *parts: object, **named: object) -> None: ...
