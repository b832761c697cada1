from typing_extensions import disjoint_base

from cgcore._core.minimizer.scale import Scale

@disjoint_base
class Measurement:
    def __init__(self, scale: Scale) -> None: ...
