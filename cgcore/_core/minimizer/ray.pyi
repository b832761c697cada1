from typing import final

@final
class Ray: ...
