from typing import final

@final
class NoiseLevel: ...
