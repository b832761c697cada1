from cgcore._core.line import Line

class Best:
    def __init__(self, line: Line, nonmonotone: bool) -> None: ...
