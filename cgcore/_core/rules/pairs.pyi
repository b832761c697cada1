from cgcore._core.space import Space

class Pairs:
    def __init__(self, space: Space, slots: int, columns: int) -> None: ...
