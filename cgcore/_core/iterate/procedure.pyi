from typing import final

@final
class Procedure: ...
