"""Runs the minimizer on the violation alone, when SQP is stuck outside the limits."""

import math

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from cgcore._constraints.forms import is_finite, magnitudes
from cgcore._constraints.problem import Point, Problem
from cgcore._types import Vector

MET = 1e-8  # The run ends once a move of this share of the sizes would meet every row.


def least_violation(problem: Problem, start: Point, aims: tuple[Vector, Vector]) -> OptimizeResult:
    """Each row counts in its own units, as they are at the start. f is not called."""
    sizes = np.maximum(problem.sizes, abs(start.x))
    scales = np.maximum(magnitudes(start.J, sizes), abs(start.c - start.c.clip(*aims)))
    scales[scales == 0] = 1

    def violation(x: Vector) -> tuple[float, Vector]:
        c = problem.constraints(x)
        J = problem.jacobian(x, c) if np.isfinite(c).all() else None
        if J is None or not is_finite(J):
            return math.nan, x * math.nan
        close = MET * magnitudes(J, np.maximum(problem.sizes, abs(x)))
        is_met = abs(problem.excess(c)) <= np.minimum(close, problem.tolerances(x, J))
        if is_met.all() and not problem.breaks_kept_row(x):
            return 0.0, 0 * x
        excess = (c - c.clip(*aims)) / scales
        return float(excess @ excess) / 2, J.T @ (excess / scales)

    def stop_if_met(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun == 0:
            raise StopIteration

    options = {"bounds": Bounds(*problem.box), "x_scale": sizes}
    return problem.minimise(violation, True, start.x, stop_if_met, 1, **options)
