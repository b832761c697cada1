"""The limited-memory BFGS matrix of a large problem, and the KKT systems that it is part of.

B = D - V' inverse(M) V. D is a learnt diagonal, V has two rows for each pair, and Woodbury's
formula deals with those.
"""

from collections.abc import Callable

import numpy as np

from cgcore._constraints.forms import Matrix
from cgcore._constraints.schur import by_lu, factorise
from cgcore._constraints.subproblem import DAMPING
from cgcore._types import Vector

FEWEST_PAIRS, MOST_PAIRS, ROOM = 3, 12, 50_000  # The room is in variables times pairs.
KEEP_POSITIVE = 1 - 1e-12  # It keeps an entry of D above 0 if its variable makes the whole step.
# The advantage is a running mean of how much better the learnt diagonal fits new pairs. If that
# diagonal is always used, a hanging chain of 300 links crawls.
ADVANTAGE_RATE, LEAST_ADVANTAGE = 0.1, 0.5


class Curvature:
    def __init__(self, sizes: Vector, sigma: float) -> None:
        """D is sigma times `shape`: the first diagonal, or a learnt one while that fits better."""
        self.shape = self.first = self.learnt = sizes**-2
        self.sigma, self.advantage = sigma, 0.0
        self.most = int(np.clip(ROOM // len(sizes), FEWEST_PAIRS, MOST_PAIRS))
        self.S = self.Y = self.V = np.empty((0, len(sizes)))
        self.middle = np.empty((0, 0))
        """This is M, as Byrd, Nocedal and Schnabel give it."""

    def diagonal(self) -> Vector:
        """Return D, which stands for the diagonal of B."""
        return self.sigma * self.shape

    def multiply(self, v: Vector) -> Vector:
        product: Vector = self.sigma * self.shape * v
        return product - by_lu(self.middle)(self.V @ v) @ self.V if len(self.V) else product

    def learn(self, s: Vector, y: Vector) -> None:
        Bs = self.multiply(s)
        sBs, sy = s @ Bs, s @ y
        if not (0 < sBs < np.inf and np.isfinite(y).all()):
            return
        if sy < DAMPING * sBs and (len(self.S) or sy <= 0):
            share = (1 - DAMPING) * sBs / (sBs - sy)
            y = share * y + (1 - share) * Bs
        gain = misfit(self.first, s, y) - misfit(self.learnt, s, y)
        advantage = self.advantage + ADVANTAGE_RATE * (gain - self.advantage)
        learnt = learn_diagonal(self.learnt, s, y)
        shape = learnt if advantage > LEAST_ADVANTAGE else self.first
        sigma = float((y / shape) @ y / (s @ y))
        if not (0 < sigma < np.inf and np.isfinite(advantage)):
            return
        self.shape, self.learnt, self.advantage = shape, learnt, advantage
        length = np.sqrt(s @ y)
        S, Y = (
            np.vstack([old, new / length])[-self.most :] for old, new in ((self.S, s), (self.Y, y))
        )
        DS, SY = sigma * self.shape * S, S @ Y.T
        below = np.tril(SY, -1)
        self.sigma, self.S, self.Y, self.V = sigma, S, Y, np.vstack([DS, Y])
        self.middle = np.block([[DS @ S.T, below], [below.T, -np.diag(SY.diagonal())]])

    def system(
        self, J: Matrix, softness: Vector, h: Vector
    ) -> Callable[[Vector, Vector], tuple[Vector, Vector]]:
        """Return the function of v and w that solves B d - J'y = v and J d + softness y = w.

        1 / h takes the place of D, so a variable whose h is 0 is held.
        """
        schur, V = factorise(J, h, softness), self.V
        if len(V):
            Vh = V * h
            U = J @ Vh.T
            Q = schur(U)
            small = by_lu(self.middle - Vh @ V.T + U.T @ Q)

        def solve(v: Vector, w: Vector) -> tuple[Vector, Vector]:
            hv = h * v
            y = schur(w - J @ hv)
            if len(V):
                t = small(V @ hv + y @ U)
                y, v = y - Q @ t, v + t @ V
            return h * (v + J.T @ y), y

        return solve


def misfit(shape: Vector, s: Vector, y: Vector) -> float:
    """It is least if the diagonal takes s to a multiple of y."""
    return float(np.log((y / shape) @ y) + np.log((s * shape) @ s))


def learn_diagonal(shape: Vector, s: Vector, y: Vector) -> Vector:
    """Move half way, in logarithms, to the diagonal of the BFGS update (Gilbert and Lemarechal).

    Without this, variables in units from 1e-3 to 1e3 take several times the calls, or fail.
    """
    of_y, of_s = y * y / shape, shape * s * s
    learnt: Vector = shape * np.sqrt(1 + of_y / of_y.sum() - KEEP_POSITIVE * of_s / of_s.sum())
    return learnt
