from typing import final

from typing_extensions import disjoint_base

from cgcore._core.iterate import Line

@final
class Pairs: ...

@disjoint_base
class InitialMatrix:
    def __init__(self, line: Line, anticipates: bool = False) -> None: ...

@final
class PreconditionedMatrix(InitialMatrix): ...

@final
class AppliedMatrix(InitialMatrix): ...

@final
class BfgsMatrix:
    def __init__(self, initial: InitialMatrix, slots: int) -> None: ...
