from cgcore._core.rules.rule import Rule

class Probing(Rule):
    def __init__(self, relative_step: float, restart_every: float | None = None) -> None: ...
