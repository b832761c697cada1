from typing import final

@final
class Ray:
    def __init__(self, *parts: object, **named: object) -> None: ...
