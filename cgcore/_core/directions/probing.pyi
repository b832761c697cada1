from typing_extensions import disjoint_base

from cgcore._core.directions.direction import Direction

@disjoint_base
class Probing(Direction): ...
