from typing import final

@final
class Model: ...
