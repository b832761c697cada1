from cgcore._core.rules.rule import Rule

class TwoTerm(Rule):
    def __init__(
        self,
        restart_every: float | None = None,
        reverses: bool = False,
        powell: bool = False,
        least_cosine: float = ...,
    ) -> None: ...
