from typing import final

@final
class ReductionTest: ...
