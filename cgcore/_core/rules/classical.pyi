from cgcore._core.rules.two_term import TwoTerm

class Classical(TwoTerm):
    def __init__(
        self, beta: str, t: float, restart_every: float | None, reverses: bool
    ) -> None: ...
