from collections.abc import Callable
from typing import Any

from cgcore._core.objectives.driver import Driver

def open_table(
    driver_maker: Callable[[int, bool, bool, dict[str, Any]], Driver],
    status_of_reason: dict[int, int],
) -> object: ...
def addresses() -> dict[str, int]: ...
def error_messages() -> dict[int, str]: ...
