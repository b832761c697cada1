from cgcore._core.rules.two_term import TwoTerm

class Spectral(TwoTerm):
    def __init__(self, beta: str, scaling: str, restart: str, epsilon: float = 0) -> None: ...
