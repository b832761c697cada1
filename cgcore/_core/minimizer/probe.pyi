from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class Probe:
    def __init__(self, *parts: object, **named: object) -> None: ...

@final
class ValueProbe(Probe): ...

@final
class GradientProbe(Probe): ...

@disjoint_base
class DirectionSet:
    def __init__(self, *parts: object, **named: object) -> None: ...
