from typing import final

from cgcore._core.directions.scalcg import Scalcg

@final
class Dense(Scalcg):
    def __init__(
        self,
        always: bool,
        scaling: str,
        restart: str,
        memory: tuple[int, int, float],
        predict: bool,
    ) -> None: ...
