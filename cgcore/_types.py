"""Type aliases."""

from collections.abc import Callable, Generator, Iterable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

Vector = NDArray[np.float64]
Fun = Any  # a Python callable, or a pointer to a C function in one of several wrappings
Jac = Callable[..., Any] | bool | Literal["2-point", "3-point", "cs"] | None
Callback = Callable[..., object] | None
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
T = TypeVar("T")
Probes = Generator[tuple[Vector, bool], tuple[float, Any], T]
"""It yields (displacement, wants_gradient), is sent (f, gradient), and returns a T."""

# SciPy's stubs do not let its result take keywords, though it is a dict.
make_result: Callable[..., OptimizeResult] = OptimizeResult
