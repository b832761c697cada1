from typing import final

@final
class Holding: ...
