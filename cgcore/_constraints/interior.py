"""Solves a large subproblem by Mehrotra's interior-point method, which is slow but never cycles.

Each finite side of an inequality has a slack s and a multiplier z, both divided or multiplied by
the row's norm so that they are lengths. Newton's method takes their products to 0 together.
"""

import math

import numpy as np

from cgcore._constraints.curvature import Curvature
from cgcore._constraints.schur import rows_of
from cgcore._constraints.subproblem import SOFTNESS, Subproblem
from cgcore._types import Vector

MOST_STEPS = 50
GAP, RESIDUAL = 1e-6, 1e-9  # It ends at these shares of d'Bd, and of the first infeasibility.
INSIDE = 0.995  # A step goes this share of the way to the boundary.


def solve_from_inside(
    subproblem: Subproblem, curvature: Curvature, norms: Vector
) -> tuple[Vector, Vector]:
    """Return d and the multipliers, which are 0 for the limits that do not hold."""
    g, J, lower, upper = subproblem
    m, count, is_equality = J.shape[0], len(lower), (lower == upper) & (norms > 0)
    slacks = np.concatenate([-lower, upper])
    sides = np.flatnonzero(np.isfinite(slacks) & np.tile((lower < upper) & (norms > 0), 2))
    index = sides % count
    normals, first = np.where(sides < count, 1, -1) / norms[index], slacks[sides] / norms[index]
    rows = np.flatnonzero((is_equality | (np.bincount(index, minlength=count) > 0))[:m])
    A, D, is_fixed = rows_of(J, rows), curvature.diagonal(), is_equality[m:]
    stiffness = np.where(is_equality, 1 / (SOFTNESS * norms**2), 0)
    anchors = stiffness * np.where(is_equality, lower, 0)

    violations = np.where(norms > 0, subproblem.missed(0) / norms, 0)
    typical = math.sqrt(((g / D) @ g + violations @ violations) / len(g)) or 1.0
    s = np.maximum(abs(first), typical)
    z, d, y, left = typical**2 / s, np.zeros(len(g)), np.zeros(len(rows)), 1.0
    for _ in range(MOST_STEPS):
        w = z / (s + SOFTNESS * z)
        weights = stiffness + np.bincount(index, w * normals**2, count)
        system = curvature.system(A, 1 / weights[rows], ~is_fixed / (D + weights[m:]))
        aim = np.zeros(len(s))
        for is_corrector in (False, True):
            free_force = w * (s + aim / z - first)
            pushes = anchors + np.bincount(index, free_force * normals, count)
            new_d, new_y = system(pushes[m:] - g, (pushes / weights)[rows])
            moves = normals * subproblem.apply(new_d)[index]
            dz = free_force - w * moves - z
            ds = first + moves + SOFTNESS * (z + dz) - s
            worst = max((-ds / s).max(initial=0), (-dz / z).max(initial=0))
            step = INSIDE / max(worst, INSIDE)
            if not is_corrector and len(s):
                gap, then = s @ z, (s + step * ds) @ (z + step * dz)
                aim = (then / gap) ** 3 * gap / len(s) - step * ds * dz
        if not (np.isfinite(new_d).all() and np.isfinite(dz).all()):
            break
        d, y = d + step * (new_d - d), y + step * (new_y - y)
        s, z, left = s + step * ds, z + step * dz, left * (1 - step)
        if left <= RESIDUAL and s @ z <= GAP * d @ curvature.multiply(d):
            break
    forces = np.bincount(index, z * normals * (z > s), count).astype(float)
    forces[rows] = np.where(is_equality[rows], y, forces[rows])
    return d, forces
