from cgcore._core.rules.rule import Rule

class Scalcg(Rule):
    def __init__(self, scaling: str, restart: str, memory: int, predict: bool) -> None: ...
