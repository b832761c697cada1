"""Measures the Lagrangian in the null space of the active rows. At a vertex that takes no call."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cgcore._types import Vector

RANK = 1e-7  # Active rows are dependent if a singular value is under this share of the largest.
# These are the steps of the probes, as shares of the sizes of the variables.
GRADIENT_STEP, VALUE_STEP = 1e-6, 1e-4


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


def by_gradients(
    gradient: Callable[[Vector], Vector], here: Vector, Z: Vector
) -> tuple[Vector, Vector]:
    """Return the reduced gradient and Hessian, from a call for each column of Z."""
    H = np.array([gradient(GRADIENT_STEP * z) - here for z in Z.T]) @ Z / GRADIENT_STEP
    return here @ Z, (H + H.T) / 2


def by_values(value: Callable[[Vector], float], here: float, Z: Vector) -> tuple[Vector, Vector]:
    """Return the same from values: two for each column, and one for each pair."""
    moves = VALUE_STEP * Z.T
    ahead, behind = (np.array([value(sign * move) - here for move in moves]) for sign in (1, -1))
    H = np.diag(ahead + behind)
    for i, j in zip(*np.triu_indices(len(moves), 1), strict=True):
        H[i, j] = H[j, i] = value(moves[i] + moves[j]) - here - ahead[i] - ahead[j]
    return (ahead - behind) / (2 * VALUE_STEP), H / VALUE_STEP**2
