from collections.abc import Callable
from typing import Any

from typing_extensions import disjoint_base

from cgcore._core.fitting.marquardt import Marquardt
from cgcore._types import Mapper, Vector

@disjoint_base
class Model:
    def __init__(
        self, function: Callable[..., Any], xdata: Any, is_transposed: bool = False
    ) -> None: ...
    def __call__(self, p: Any) -> Any: ...

def answer(
    fit: Marquardt,
    function: Callable[[Vector], Any],
    convert: Callable[[Any], Vector],
    mapper: Mapper | None = None,
    first: Vector | None = None,
) -> None: ...
def advance(fit: Marquardt) -> None: ...
