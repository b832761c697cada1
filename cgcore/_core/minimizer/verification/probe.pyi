from typing import final

@final
class Probe: ...
