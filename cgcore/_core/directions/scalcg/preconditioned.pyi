from typing import final

from cgcore._core.directions.scalcg.initial import InitialMatrix

@final
class PreconditionedMatrix(InitialMatrix): ...
