"""The model of a problem with few variables: a whole BFGS matrix, and an exact subproblem."""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.optimize import nnls

from cgcore._constraints.forms import dense
from cgcore._constraints.subproblem import DAMPING, SOFTNESS, Subproblem
from cgcore._types import Vector

FAR = 1e3  # A limit is left out if it is so many times farther away than the step could go.
SPARE_LIMITS = 60  # The limits are taken up in batches of two for each variable and so many more.
MOST_SHRINKAGE = 0.5  # A step shrinks the whole matrix by no more than this.


class Dense:
    def __init__(self, sizes: Vector, unit: float) -> None:
        """`unit` is about how much f changes over the sizes of the variables."""
        self.B, self.is_fresh, self.identity = np.diag(unit / sizes**2), True, np.eye(len(sizes))

    def multiply(self, v: Vector) -> Vector:
        return self.B @ v

    def diagonal(self) -> Vector:
        return self.B.diagonal()

    def solve(self, subproblem: Subproblem, last: Vector) -> tuple[Vector, Vector] | None:
        """With B = LL' and z = L'd, the subproblem is a projection, whose dual is a problem of
        non-negative least squares. Each side of a row is one limit."""
        g, J, lower, upper = subproblem
        L, failed = dpotrf(self.B, lower=1)
        both = dtrsm(1.0, L, np.vstack([g, dense(J), self.identity]).T, lower=1)
        if failed or not np.isfinite(both).all():
            return None
        u, count = both[:, 0], len(lower)
        norms = np.sqrt(np.einsum("ij,ij->j", both[:, 1:], both[:, 1:]))
        norms[norms == 0] = np.inf
        normals = both[:, 1:] / norms
        distances = np.concatenate([-lower / norms, upper / norms])  # It is NaN for no limit.
        before = np.maximum(np.concatenate([last * norms, -last * norms]), 0)
        reach = math.sqrt(u @ u) + max(0, -np.fmin.reduce(distances, initial=0))
        waiting = np.flatnonzero((distances < FAR * reach) & np.tile(norms < np.inf, 2))
        batch, root = 2 * len(g) + SPARE_LIMITS, math.sqrt(SOFTNESS)
        keys = np.where(before > 0, -np.inf, distances)
        taken, forces, z = waiting[:0], np.zeros(2 * count), -u
        new = waiting
        while len(new) and 0 < reach < math.inf:
            if len(new) > batch:
                new = new[np.argpartition(keys[new], batch)[:batch]]
            taken = np.concatenate([taken, new])
            columns = normals[:, taken % count] * np.where(taken < count, 1, -1)
            system = np.vstack([columns, root * np.eye(len(taken))])
            target = np.concatenate([u, root * before[taken] - distances[taken] / root])
            try:
                forces[taken] = reach * nnls(system, target / reach, maxiter=50 * len(taken))[0]
            except (RuntimeError, ValueError):
                return None
            z = columns @ forces[taken] - u
            if len(taken) == len(waiting):
                break
            along = z @ normals
            keys = distances + np.concatenate([along, -along])
            keys[taken] = 0
            new = waiting[keys[waiting] < 0]
        d = dtrsm(1.0, L, z[:, None], lower=1, trans_a=1)[:, 0]
        forces, m = (forces[:count] - forces[count:]) / norms, J.shape[0]
        # Rounding would lift a variable off the bound that holds it.
        return np.where(forces[m:] != 0, subproblem.targets(forces)[m:], d), forces

    def learn(self, s: Vector, y: Vector, is_held: Any) -> None:
        """Apply the damped BFGS update, after sizing B to the curvature that the step has seen."""
        B, Bs, is_first, self.is_fresh = self.B, self.B @ s, self.is_fresh, False
        before, seen = float(s @ Bs), float(s @ y)
        if not (before > 0 and np.isfinite(y).all()):
            return
        if seen > 0 and (is_first or seen < before):
            ratio = seen / before if is_first else max(seen / before, MOST_SHRINKAGE)
            B, Bs, before = ratio * B, ratio * Bs, ratio * before
        if seen < DAMPING * before:
            y = y + (Bs - y) * (1 - (1 - DAMPING) * before / (before - seen))
        self.B = B - np.outer(Bs, Bs / before) + np.outer(y, y / (s @ y))

    def adopt(self, Z: Vector, H: Vector) -> None:
        """Make Z'BZ equal to H, and keep the curvature in the directions conjugate to Z."""
        BZ = self.B @ Z
        dual = np.linalg.lstsq(Z.T @ BZ, BZ.T, rcond=None)[0]
        self.B = self.B - BZ @ dual + dual.T @ H @ dual
