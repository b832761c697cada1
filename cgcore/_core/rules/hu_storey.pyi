from cgcore._core.rules.probing import Probing

class HuStorey(Probing):
    def __init__(self, restart_every: float | None) -> None: ...
