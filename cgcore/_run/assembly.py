"""Builds a minimizer from checked settings."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cgcore._core.directions.direction import Preconditioner
from cgcore._core.iterate import Line, TrialStep
from cgcore._core.linalg.arrays import as_real
from cgcore._core.linalg.space import Space
from cgcore._core.minimizer.loop import Minimizer
from cgcore._core.minimizer.scale import Scale
from cgcore._core.minimizer.stopping import Termination
from cgcore._core.objectives.driver import Driver
from cgcore._core.searches import (
    ApproximateWolfe,
    Exact,
    Nonmonotone,
    Search,
    StrongWolfe,
    Unguarded,
    WeakWolfe,
)
from cgcore._options.catalogue import HAGER_ZHANG, Method
from cgcore._options.checks import spread
from cgcore._options.resolve import SEARCH_CONSTANTS
from cgcore._options.settings import Settings
from cgcore._result.messages import narrate
from cgcore._run.threads import choose_threads
from cgcore._types import Vector

TRIAL_STEPS = {None: TrialStep.OWN, "unit": TrialStep.UNIT, "previous": TrialStep.PREVIOUS}
BRACKETING = {"wolfe": WeakWolfe, "strong-wolfe": StrongWolfe, "exact": Exact}


def assemble(
    method: Method,
    s: Settings,
    shape: tuple[int, ...],
    prepare_allreduce: Callable[[Vector], Callable[[], None]] | None = None,
    first: int = 0,
) -> Driver:
    """`shape` is that of this rank's x, and `first` counts the variables of the ranks before."""
    n = math.prod(shape)
    space = Space(n, prepare_allreduce, choose_threads(s, n), first, s.n)
    precond = None
    if s.precond is not None:
        precond = Preconditioner(space, as_operator(s.precond, shape), shape)
    regular = opening = build_search(method, s)
    nonmonotone = s.line_search in ("nonmonotone", "none")
    if s.exact_opening:
        opening = Exact(*SEARCH_CONSTANTS["exact"])
    elif nonmonotone:
        opening = StrongWolfe(1e-4, 0.1)
    line = Line(space, TRIAL_STEPS[s.trial_step], s.first_step, s.bounded)
    # A published method keeps the user's variables, and a preconditioner is written for them.
    scale = Scale(line, spread("x_scale", s.x_scale, shape), s.preset is None, precond is None)
    minimizer = Minimizer(
        line,
        method.direction(s),
        precond,
        regular,
        opening,
        Termination(
            scale,
            s.gtol,
            s.verifies,
            s.norm,
            s.scale_gtol,
            s.ftol,
            s.fatol,
            s.least_reduction,
            s.maxiter,
            s.maxfun,
            s.maxtime,
        ),
        s.max_step,
        s.maxls,
        s.assumed_noise,
        nonmonotone,
        s.keeps_near,
        is_plain(s),
        s.hess_inv,
        narrate if s.disp and (s.comm is None or s.comm.Get_rank() == 0) else None,
    )
    return Driver(minimizer, shape)


def is_plain(s: Settings) -> bool:
    """Whether the search and the stopping tests are those that the short path applies."""
    tests = s.norm == math.inf and s.ftol <= 0 and s.least_reduction < 0
    steps = s.line_search == "strong-wolfe" and s.trial_step is None and s.max_step == math.inf
    return tests and steps


def build_search(method: Method, s: Settings) -> Search:
    name = s.line_search
    if name in BRACKETING:
        return BRACKETING[name](s.c1, s.c2)
    if name == "approximate-wolfe":
        # Conjugate gradients need a first trial near the line minimum, which the fit gives.
        fits = s.trial_step is None and (method is HAGER_ZHANG or method.c2 < 0.5)
        return ApproximateWolfe(s.c1, s.c2, fits)
    return Nonmonotone(s.c1, s.window) if name == "nonmonotone" else Unguarded(s.c1, s.c2)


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
