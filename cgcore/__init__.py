"""Fast conjugate-gradient minimisers for large smooth functions.

Each method plugs into SciPy, ``scipy.optimize.minimize(fun, x0, method=cgcore.scalcg)``,
and can be called directly. Start with `scalcg`. To fit a model to data, use `curve_fit`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cgcore import _load  # noqa: F401  (first, to explain a core that cannot be imported)

# isort: split
from cgcore._batch import solve_many
from cgcore._config import get_include, show_config
from cgcore._methods import bb, cg, ecg, gbb, hager_zhang, hu_storey, mcg, nscg, scalcg, scg
from cgcore._plot import plot_convergence
from cgcore._result import Reason
from cgcore._solver import Solver
from cgcore._version import __version__

if TYPE_CHECKING:
    from cgcore import compat, problems
    from cgcore._fitting.curve_fit import curve_fit
    from cgcore._fitting.fit_many import fit_many
    from cgcore._fitting.least_squares import least_squares

__all__ = [
    "Reason",
    "Solver",
    "__version__",
    "bb",
    "cg",
    "compat",
    "curve_fit",
    "ecg",
    "fit_many",
    "gbb",
    "get_include",
    "hager_zhang",
    "hu_storey",
    "least_squares",
    "mcg",
    "nscg",
    "plot_convergence",
    "problems",
    "scalcg",
    "scg",
    "show_config",
    "solve_many",
]


def __getattr__(name: str) -> Any:
    """The subpackages and the fitting functions are imported on first use."""
    if name in ("curve_fit", "fit_many", "least_squares"):
        globals()[name] = getattr(importlib.import_module(f"cgcore._fitting.{name}"), name)
        return globals()[name]
    if name in ("ase", "compat", "numba", "problems", "torch"):
        return importlib.import_module(f"cgcore.{name}")
    if name == "_C_API":  # cgcore.h imports it by this name, for good
        return importlib.import_module("cgcore._interface").CAPSULE
    raise AttributeError(f"module 'cgcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"importlib", "Any", "TYPE_CHECKING"})
