from cgcore._core.searches.search import Search

class Nonmonotone(Search):
    def __init__(self, c1: float, window: int) -> None: ...

class Unguarded(Search):
    def __init__(self) -> None: ...
