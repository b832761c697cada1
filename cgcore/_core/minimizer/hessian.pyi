from typing import final

@final
class Hessian:
    def __init__(self, *parts: object, **named: object) -> None: ...
