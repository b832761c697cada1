from cgcore._core.rules.two_term import TwoTerm

class Extended(TwoTerm):
    def __init__(self, beta: str, restart_every: float | None) -> None: ...
