from typing import final

@final
class StepLimit: ...
