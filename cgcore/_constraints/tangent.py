"""The plain verdict: it measures the Lagrangian in the null space of the active rows.

At a vertex that takes no call. It speaks only if the curvature is clearly positive.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._constraints.forms import dense
from cgcore._constraints.mismatch import WRONG
from cgcore._constraints.problem import ROUNDING, Problem
from cgcore._constraints.proposal import Proposal
from cgcore._types import Vector

TRUSTED = 0.2  # It accepts a promise of this share of the amount that matters.
RANK = 1e-7  # Active rows are dependent if a singular value is under this share of the largest.
CURVED = 1e-7  # A curvature is positive from this share of the variation on.
# These are the steps of the probes, as shares of the sizes of the variables.
GRADIENT_STEP, VALUE_STEP = 1e-6, 1e-4


class Measure(NamedTuple):
    is_minimum: bool
    """The Newton step promises no decrease that matters."""
    Z: Vector
    H: Vector
    """This is the Hessian on the columns of Z."""


def measure(problem: Problem, proposal: Proposal) -> Measure | None:
    """Return None if the case is not plain."""
    here, (is_active, is_held) = proposal.point, proposal.active(problem)
    # A variable near a bound is probed on the scale of its distance from it.
    room = np.minimum(here.x - problem.box[0], problem.box[1] - here.x)
    sizes = np.minimum(proposal.sizes, room / (4 * VALUE_STEP))
    if not (is_held | (room > 0)).all():
        return None
    Z = null_space(dense(here.J)[is_active], sizes, ~is_held)
    if not Z.size:
        return Measure(True, Z, Z[:0])
    has_differences = problem.derivatives.has_differences
    g, H = (by_values if has_differences else by_gradients)(problem, proposal, Z)
    if not np.isfinite(H).all():
        return None
    curvatures = np.linalg.eigvalsh(H)
    variation = max(abs(here.g * sizes).max(), curvatures[-1])
    rounding = 25 * ROUNDING * abs(here.f) / VALUE_STEP**2
    if not curvatures[0] > max(CURVED * variation, rounding * has_differences):
        return None
    promise = float(g @ np.linalg.solve(H, g) / 2)
    return Measure(promise <= TRUSTED * proposal.amount, Z, H)


def null_space(rows: Vector, sizes: Vector, is_free: NDArray[np.bool_]) -> Vector:
    """Return moves of the free variables, as columns that are orthonormal in their sizes."""
    scaled = (rows * sizes)[:, is_free]
    norms = np.linalg.norm(scaled, axis=1)
    scaled = scaled[norms > 0] / norms[norms > 0, None]
    basis = np.eye(scaled.shape[1])
    if scaled.size:
        _, values, vectors = np.linalg.svd(scaled, full_matrices=len(scaled) < len(basis))
        basis = vectors[np.sum(values > RANK * values[0]) :].T
    moves = np.zeros((len(sizes), basis.shape[1]))
    moves[is_free] = sizes[is_free, None] * basis
    return moves


def by_gradients(problem: Problem, proposal: Proposal, Z: Vector) -> tuple[Vector, Vector]:
    """Return the reduced gradient and Hessian, from a call for each column of Z. The Hessian is
    NaN if the values of a call disagree with the derivatives."""
    here, multipliers = proposal.point, proposal.multipliers
    g, H = here.g - multipliers @ here.J, np.full((Z.shape[1],) * 2, math.nan)
    allowed = WRONG * GRADIENT_STEP * proposal.variation + 25 * ROUNDING * abs(here.f)
    for k, move in enumerate(GRADIENT_STEP * Z.T):
        point = problem.derive(problem.sample(here.x + move))
        if point.J is None or abs(proposal.rise(point) - g @ move) > allowed:
            break
        H[k] = (point.g - multipliers @ point.J - g) @ Z / GRADIENT_STEP
    return g @ Z, (H + H.T) / 2


def by_values(problem: Problem, proposal: Proposal, Z: Vector) -> tuple[Vector, Vector]:
    """Return the same from values: two for each column, and one for each pair."""
    moves, k = VALUE_STEP * Z.T, Z.shape[1]
    i, j = np.triu_indices(k, 1)
    points = proposal.point.x + np.vstack([moves, -moves, moves[i] + moves[j]])
    rises = np.array([proposal.rise(point) for point in problem.samples(list(points))])
    ahead, behind = rises[:k], rises[k : 2 * k]
    H = np.diag(ahead + behind)
    H[i, j] = H[j, i] = rises[2 * k :] - ahead[i] - ahead[j]
    return (ahead - behind) / (2 * VALUE_STEP), H / VALUE_STEP**2
