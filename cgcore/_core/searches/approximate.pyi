from typing import final

from cgcore._core.searches.search import Search

@final
class ApproximateWolfe(Search):
    def __init__(self, c1: float, c2: float, fits: bool = False) -> None: ...
