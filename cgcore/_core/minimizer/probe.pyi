from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class Probe: ...

@final
class ValueProbe(Probe): ...

@final
class GradientProbe(Probe): ...

@disjoint_base
class DirectionSet: ...
