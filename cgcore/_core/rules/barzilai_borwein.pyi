from cgcore._core.rules.rule import Rule

class BarzilaiBorwein(Rule):
    def __init__(self, step: str, bounded: bool) -> None: ...
