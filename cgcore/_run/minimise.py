"""One call of a method.

Checking the options and building the workspace take longer than a small solve, and an outer loop
repeats both. So a small run is kept when it ends, and the next call of the same form restarts it,
as `Solver.reset` would. It keeps nothing of the caller's.
"""

from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from cgcore._core.linalg.passes import simd_level
from cgcore._options import checks
from cgcore._options.bounds import read_bounds
from cgcore._options.catalogue import Method
from cgcore._options.resolve import known_options
from cgcore._run.run import Run
from cgcore._types import Callback

MOST_KEPT, MOST_BYTES = 8, 3e6  # runs, and the memory of all
PLAIN = frozenset((bool, int, float, str))

kept_runs: dict[tuple[Any, ...], Run] = {}  # a call takes its run out, so no two calls share one


def minimise(
    method: Method,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    callback: Callback,
    options: Mapping[str, Any],
) -> OptimizeResult:
    form = run = None
    if callback is None and (written := plain_options(method, options)) is not None:
        x0, bounds = checks.start(x0), options.get("bounds")
        form = method, written, x0.shape, bounds is None, simd_level()
        run = kept_runs.pop(form, None)
    if run is None:
        run = Run(method, x0, callback, options)
    else:
        if bounds is not None:
            run.change_bounds(read_bounds(method, bounds, x0.shape))
        run.start(x0, False)
    try:
        run.solve(fun, jac, args)
    finally:
        run.close()
    result = run.finish()
    if form is not None and run.nbytes <= MOST_BYTES and not run.watched:
        others = list(kept_runs.values())
        if len(others) >= MOST_KEPT or sum(r.nbytes for r in others) + run.nbytes > MOST_BYTES:
            kept_runs.clear()
        kept_runs[form] = run
    return result


def plain_options(method: Method, options: Mapping[str, Any]) -> tuple[Any, ...] | None:
    """The options but for the bounds, or None unless each is a known one with a plain value."""
    written = []
    known = known_options(method)
    for name, value in options.items():
        if name in ("bounds", "hess", "hessp") or (value is None and name in known):
            continue
        if name in known and type(value) in PLAIN:
            written.append((name, type(value), value))
        elif not (name == "constraints" and type(value) is tuple and not value):
            return None
    return tuple(written)
