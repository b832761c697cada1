from cgcore._core.rules.probing import Probing

class Mcg(Probing):
    def __init__(self, variant: int) -> None: ...
