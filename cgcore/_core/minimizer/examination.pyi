from typing import final

@final
class Examination: ...
