from typing import final

@final
class Prediction:
    def __init__(self, *parts: object) -> None: ...
