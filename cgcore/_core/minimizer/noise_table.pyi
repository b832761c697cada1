from typing import final

@final
class NoiseTable: ...
