"""Opens the table of cgcore.h, whose solvers are built as those of `scalcg` are."""

from typing import Any

from cgcore._core.objectives.driver import Driver
from cgcore._core.objectives.interface import open_table
from cgcore._options.catalogue import SCALCG
from cgcore._options.resolve import check_hessian_size, resolve
from cgcore._result import STATUS
from cgcore._run.assembly import assemble


def new_driver(n: int, bounded: bool, has_gradient: bool, options: dict[str, Any]) -> Driver:
    """It starts no threads, since compiled callers bring their own."""
    settings = resolve(SCALCG, options | {"threads": 1}, n, bounded)
    check_hessian_size(settings.hess_inv, n, by_values=not has_gradient)
    return assemble(SCALCG, settings, (n,))


CAPSULE = open_table(new_driver, STATUS)
