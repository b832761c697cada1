"""The subproblem of SQP for a dense Jacobian, and the damped BFGS matrix that it uses."""

import math

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.optimize import nnls

from cgcore._types import Vector

# A proximal term of this weight on the multipliers makes the subproblem solvable, even if its rows
# are redundant or contradict each other. This is Wright's stabilised SQP.
SOFTNESS = 1e-11
FAR = 1e3  # A row is left out if it is so many times farther away than the step could go.
DAMPING = 0.2  # Powell's damping keeps this share of the curvature along a step.
MOST_SHRINKAGE = 0.5  # A step shrinks the whole matrix by no more than this.


def solve_subproblem(
    B: Vector, g: Vector, A: Vector, slack: Vector, last: Vector
) -> tuple[Vector, Vector] | None:
    """Minimise g'd + d'Bd / 2 under slack + A d >= 0, by non-negative least squares on its dual.

    Return d and the multipliers, or None if rounding has spoilt B. `last` are the multipliers of
    the step before.
    """
    L, failed = dpotrf(B, lower=1)
    both = dtrsm(1.0, L, np.vstack([g, A]).T, lower=1)
    if failed or not np.isfinite(both).all():
        return None
    u, M, root = both[:, 0], both[:, 1:], math.sqrt(SOFTNESS)
    norms = np.sqrt(np.einsum("ij,ij->j", M, M))
    distances = np.divide(slack, norms, out=np.full(len(A), np.inf), where=norms > 0)
    reach = math.sqrt(u @ u) + max(0, -distances.min(initial=0))
    near, forces = np.flatnonzero(distances < FAR * reach), np.zeros(len(A))
    if len(near) and 0 < reach < math.inf:
        system = np.vstack([M[:, near] / norms[near], root * np.eye(len(near))])
        target = np.concatenate([u, (root * last * norms - distances / root)[near]])
        try:
            forces[near] = (
                nnls(system, target / reach, maxiter=50 * len(A))[0] * reach / norms[near]
            )
        except (RuntimeError, ValueError):
            return None
    return dtrsm(1.0, L, (M @ forces - u)[:, None], lower=1, trans_a=1)[:, 0], forces


def update(B: Vector, s: Vector, y: Vector, is_first: bool) -> Vector:
    """Return the damped BFGS update, after sizing B to the curvature that the step has seen."""
    Bs = B @ s
    before, seen = float(s @ Bs), float(s @ y)
    if not (before > 0 and np.isfinite(y).all()):
        return B
    if seen > 0 and (is_first or seen < before):
        ratio = seen / before if is_first else max(seen / before, MOST_SHRINKAGE)
        B, Bs, before = ratio * B, ratio * Bs, ratio * before
    if seen < DAMPING * before:
        y = y + (Bs - y) * (1 - (1 - DAMPING) * before / (before - seen))
    updated: Vector = B - np.outer(Bs, Bs / before) + np.outer(y, y / (s @ y))
    return updated
