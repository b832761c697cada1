from typing_extensions import disjoint_base

@disjoint_base
class Direction:
    def __init__(self, restart_every: float | None = None) -> None: ...
