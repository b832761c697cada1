from typing import Any, final

from cgcore._core.directions.scalcg.scalcg import Scalcg

@final
class Learning(Scalcg):
    learner: Any
    def __init__(
        self,
        learner: Any,
        scaling: str,
        restart: str,
        memory: tuple[int, int, float],
        predict: bool,
    ) -> None: ...
