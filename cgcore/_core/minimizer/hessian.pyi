from typing import final

@final
class Hessian: ...
