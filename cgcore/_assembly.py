"""Builds a machine from checked settings."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cgcore._catalogue import HAGER_ZHANG, Method
from cgcore._core.convert import as_real
from cgcore._core.driver import Driver
from cgcore._core.line import Line, TrialStep
from cgcore._core.machine import Machine
from cgcore._core.preconditioner import Preconditioner
from cgcore._core.searches.approximate import ApproximateWolfe
from cgcore._core.searches.backtracking import Nonmonotone, Unguarded
from cgcore._core.searches.search import Search
from cgcore._core.searches.wolfe import Exact, StrongWolfe, WeakWolfe
from cgcore._core.space import Space
from cgcore._core.stopping import Stopping
from cgcore._types import Options, Vector

TRIAL_STEPS = {None: TrialStep.OWN, "unit": TrialStep.UNIT, "previous": TrialStep.PREVIOUS}
BRACKETING = {"wolfe": WeakWolfe, "strong-wolfe": StrongWolfe, "exact": Exact}


def assemble(
    method: Method,
    s: Options,
    shape: tuple[int, ...],
    n: int,
    reducer: Callable[[Vector], None] | None = None,
) -> Driver:
    """`shape` is that of this rank's x, and n counts the variables of all ranks."""
    space = Space(math.prod(shape), reducer)
    precond = None
    if s["precond"] is not None:
        precond = Preconditioner(space, as_operator(s["precond"], shape), shape)
    regular = opening = build_search(method, s)
    nonmonotone = s["line_search"] in ("nonmonotone", "none")
    if method.opening == "exact" and "line_search" not in s["given"]:
        opening = Exact(1e-10, 1e-6)
    elif nonmonotone:
        opening = StrongWolfe(1e-4, 0.1)
    stopping = Stopping(
        s["gtol"],
        s["norm"],
        s["scale_gtol"],
        s["ftol"],
        max(1000, 200 * n) if s["maxiter"] is None else s["maxiter"],
        math.inf if s["maxfun"] is None else s["maxfun"],
        math.inf if s["maxtime"] is None else s["maxtime"],
    )
    line = Line(space, TRIAL_STEPS[s["trial_step"]], s["first_step"])
    rule, max_step = method.rule(s, n), s["max_step"] or math.inf
    return Driver(
        Machine(line, rule, precond, regular, opening, stopping, max_step, s["flat"], nonmonotone),
        shape,
    )


def build_search(method: Method, s: Options) -> Search:
    name = s["line_search"]
    if name in BRACKETING:
        return BRACKETING[name](s["c1"], s["c2"])
    if name == "approximate-wolfe":
        # Conjugate gradients need a first trial near the line minimum, which the fit gives.
        fits = s["trial_step"] is None and (method is HAGER_ZHANG or method.c2 < 0.5)
        return ApproximateWolfe(s["c1"], s["c2"], fits)
    return Nonmonotone(s["c1"], s["window"]) if name == "nonmonotone" else Unguarded()


def as_operator(precond: Any, shape: tuple[int, ...]) -> Vector | Callable[[Vector], Any]:
    """A diagonal, or a function of a gradient."""
    n = math.prod(shape)
    if not (sparse.issparse(precond) or isinstance(precond, LinearOperator)):
        if callable(precond):
            return precond  # type: ignore[no-any-return]
        precond = as_real(precond, "precond")
        if precond.shape in (shape, (n,)):
            if not (np.isfinite(precond).all() and (precond > 0).all()):
                raise ValueError(
                    "precond is not positive definite: a diagonal must be positive and finite"
                )
            return np.array(precond, order="C")
    if precond.shape != (n, n):
        raise ValueError(
            f"precond must be a diagonal of {n} entries, a {n} x {n} matrix or operator, or a "
            f"callable; its shape is {precond.shape}"
        )
    return lambda g: precond @ g.ravel()
