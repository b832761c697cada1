"""Test problems: the 22 functions of the five papers and six MINPACK-2 applications."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore._types import Vector
from cgcore.problems import _blocks, _coupled, _minpack
from cgcore.problems._problem import Definition, Problem

__all__ = ["Problem", "get", "names"]

_BUILDERS: dict[str, Callable[..., Definition]] = {
    builder.__name__: builder
    for builder in (*_blocks.BUILDERS, *_coupled.BUILDERS, *_minpack.BUILDERS)
}


def names() -> list[str]:
    """Return the names that `get` accepts.

    Returns
    -------
    list of str
        In alphabetical order.
    """
    return sorted(_BUILDERS)


def get(name: str, **parameters: Any) -> Problem:
    """Build a test problem.

    Parameters
    ----------
    name : str
        One of `names`.
    **parameters
        The size: ``n`` (default 1000), or ``nx`` and ``ny`` for a grid. Some
        problems take physical constants, or ``start`` to choose between the
        papers' starts. See ``docs/problems.md``.

    Returns
    -------
    Problem
        With ``fg``, ``x0``, ``f_min`` and ``bounds``.

    Examples
    --------
    >>> import cgcore
    >>> p = cgcore.problems.get("torsion", nx=4, ny=3)
    >>> round(cgcore.scalcg(p.fg, p.x0, jac=True).fun, 6)
    -0.37311
    """
    if name not in _BUILDERS:
        raise ValueError(f"name must be one of {', '.join(names())}; not {name!r}")
    known = inspect.signature(_BUILDERS[name]).parameters
    for parameter in parameters.keys() - known.keys():
        raise TypeError(f"{name} has no parameter {parameter!r}; it takes {', '.join(known)}")
    fg = _Function(name, parameters)
    return Problem(name, fg, *fg.rest)


class _Function:
    """It is pickled as its name and parameters, and built again from them."""

    def __init__(self, name: str, parameters: dict[str, Any]) -> None:
        self.name, self.parameters = name, parameters
        definition = _BUILDERS[name](**parameters)
        self.objective, self.shape = definition[0], definition[1].shape
        self.rest: tuple[Any, ...] = definition[1:]

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        x = np.asarray(x, dtype=float)
        if x.shape != self.shape:
            raise ValueError(f"x must have shape {self.shape} for {self.name}, not {x.shape}")
        # A trial point may overflow; the solver steps back from it.
        with np.errstate(all="ignore"):
            f, g = self.objective(x)
        return float(f), g

    def __reduce__(self) -> tuple[Any, ...]:
        return _Function, (self.name, self.parameters)
