from typing_extensions import disjoint_base

@disjoint_base
class Passes:
    def __init__(self, *parts: object) -> None: ...
