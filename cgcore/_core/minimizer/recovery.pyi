from typing import final

@final
class Recovery: ...
