from typing import final

@final
class Best: ...
