"""Replaces the one private function of SciPy that every call of its L-BFGS-B goes through."""

import contextlib
import importlib
import inspect
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult

from cgcore._warn import warn
from cgcore.compat._lbfgsb import lbfgsb, unpacked

SEAM = "_minimize_lbfgsb"
CALLERS = {"scipy.optimize._minimize": "minimize", "scipy.optimize._lbfgsb_py": "fmin_l_bfgs_b"}
LEADING = ["fun", "x0", "args", "jac", "bounds"]
DEFAULT_MAXCOR = 10
OF_OTHER_METHODS = {"c1", "c2", "norm", "return_all", "tol"}  # which L-BFGS-B ignores

lock = threading.Lock()
originals: dict[ModuleType, Any] = {}
open_blocks = 0


@contextlib.contextmanager
def patch_scipy() -> Iterator[None]:
    """Send every call of SciPy's L-BFGS-B to `lbfgsb`, inside a ``with`` block.

    That includes the calls that libraries make. The patch is process-wide: it holds in every
    thread until the last open block has ended, and not in worker processes that start afresh.

    Raises
    ------
    RuntimeError
        If this version of SciPy reaches its L-BFGS-B in a way that cgcore does not know.

    Examples
    --------
    >>> import cgcore
    >>> from scipy.optimize import minimize, rosen
    >>> with cgcore.compat.patch_scipy():
    ...     result = minimize(rosen, [-1.2, 1], method="L-BFGS-B")
    >>> isinstance(result.reason, cgcore.Reason)
    True
    """
    global open_blocks
    with lock:
        if open_blocks == 0:
            originals.update({module: getattr(module, SEAM) for module in find_seam()})
            for module in originals:
                setattr(module, SEAM, replacement)
        open_blocks += 1
    try:
        yield
    finally:
        with lock:
            open_blocks -= 1
            while open_blocks == 0 and originals:
                module, original = originals.popitem()
                setattr(module, SEAM, original)


def find_seam() -> list[ModuleType]:
    modules = []
    for name, caller in CALLERS.items():
        try:
            module = importlib.import_module(name)
            leading = list(inspect.signature(getattr(module, SEAM)).parameters)[: len(LEADING)]
            is_called = SEAM in inspect.unwrap(getattr(module, caller)).__code__.co_names
        except (ImportError, AttributeError, TypeError, ValueError):
            leading, is_called = [], False
        if leading != LEADING or not is_called:
            raise RuntimeError(
                f"patch_scipy() does not work with SciPy {scipy.__version__}: {name}.{caller} no "
                f"longer calls {SEAM}({', '.join(LEADING)}, ...). Upgrade cgcore, or pass "
                "method=cgcore.compat.lbfgsb."
            )
        modules.append(module)
    return modules


def replacement(
    fun: Any,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    callback: Any = None,
    **options: Any,
) -> OptimizeResult:
    def report(intermediate_result: OptimizeResult) -> None:
        """SciPy has wrapped the callback, and afterwards looks for this flag on the wrapper."""
        try:
            callback(intermediate_result)
        except StopIteration:
            callback.stop_iteration = True
            raise

    # fmin_l_bfgs_b spells out all of its defaults, so there a maxcor of 10 is taken for one.
    from_fmin = options.keys() >= {"maxcor", "ftol", "gtol", "eps", "maxfun", "maxiter", "maxls"}
    if from_fmin and options["maxcor"] == DEFAULT_MAXCOR:
        options["maxcor"] = None
    if bounds is not None and len(bounds) != np.size(x0):
        raise ValueError("length of x0 != length of bounds")
    if ignored := sorted(OF_OTHER_METHODS & options.keys()):
        warn(f"Unknown solver options: {', '.join(ignored)}")
        options = {name: value for name, value in options.items() if name not in ignored}
    result = lbfgsb(fun, x0, unpacked(args), jac, bounds, callback=callback and report, **options)
    result["status"] = min(result.status, 2)  # minimize makes it 99 if the flag is set
    result.pop("active_mask", None)  # minimize may have removed variables, and would not mend it
    return result
