from cgcore._core.best import Best
from cgcore._core.line import Line

class Patience:
    def __init__(self, line: Line, best: Best, flat: float) -> None: ...
