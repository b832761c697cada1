from typing import final

@final
class Recovery:
    def __init__(self, *parts: object, **named: object) -> None: ...
