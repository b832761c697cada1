from typing import final

@final
class GradientCheck: ...
