from typing import final

@final
class Equilibration: ...
