from typing import final

@final
class BfgsMatrix: ...
