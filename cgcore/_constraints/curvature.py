"""The preconditioner of the inner runs: the inverse of B + J'RJ on the free variables.

J'RJ is the curvature that the penalty adds, with J the Jacobian of the active rows and R their
penalties. It is known, so only the Lagrangian's own Hessian is learnt, as the limited-memory BFGS
matrix B = D + V'CV. Its pairs stay valid when the penalties and the active rows change. D is a
learnt diagonal, V has two rows for each pair, and Woodbury's formula deals with those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, splu

from cgcore._constraints.forms import Matrix
from cgcore._types import Vector

Solve = Callable[[Vector], Vector]
"""It takes and returns a row for each right-hand side."""

FEWEST_PAIRS, MOST_PAIRS, ROOM = 3, 12, 50_000  # The room is in variables times pairs.
DAMPING = 0.2  # Powell's: s'y is raised to at least this share of s'Bs.
KEEP_POSITIVE = 1 - 1e-12  # It keeps an entry of D above 0 if its variable makes the whole step.
# The advantage is a running mean of how much better the learnt diagonal fits new pairs. If that
# diagonal is always used, a hanging chain of 300 links crawls.
ADVANTAGE_RATE, LEAST_ADVANTAGE = 0.1, 0.5
MOST_DENSE_ROWS = 200  # Up to so many active rows are eliminated by a dense matrix.


class Curvature:
    def __init__(self, sizes: Vector, sigma: float) -> None:
        """D is sigma times `shape`: the first diagonal, or a learnt one while that fits better."""
        self.shape = self.first = self.learnt = sizes**-2
        self.sigma, self.advantage = sigma, 0.0
        self.most = int(np.clip(ROOM // len(sizes), FEWEST_PAIRS, MOST_PAIRS))
        self.S = self.Y = self.V = np.empty((0, len(sizes)))
        self.middle = np.empty((0, 0))
        """The inverse of -C, as Byrd, Nocedal and Schnabel give it."""

    def multiply(self, v: Vector) -> Vector:
        product: Vector = self.sigma * self.shape * v
        return product - solver(self.middle)(self.V @ v) @ self.V if len(self.V) else product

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
        sigma = float(np.sqrt((y / shape) @ y / ((s * shape) @ s)))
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

    def inverse(self, J: Matrix, penalties: Vector, free: Any) -> Solve:
        """`penalties` is 0 for the rows that are not active."""
        d = free / (self.sigma * self.shape)
        base = eliminate(J, penalties, d)
        if not len(self.V):
            return base
        Z = base(self.V)
        small = solver(self.middle - self.V @ Z.T)
        return lambda v: base(v) + small(Z @ v) @ Z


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


def eliminate(J: Matrix, penalties: Vector, d: Vector) -> Solve:
    """The inverse of 1 / d + J'RJ, which is 0 where d is. A large operator is left out."""
    active = np.flatnonzero(penalties)
    if isinstance(J, LinearOperator) or not len(active):
        return lambda v: d * v
    J = J if len(active) == len(penalties) else J[active]
    if isinstance(J, np.ndarray) and len(active) > len(d):
        roots = np.sqrt(d)
        scaled = J * roots
        solve = solver(np.eye(len(d)) + scaled.T * penalties[active] @ scaled)
        return lambda v: roots * solve(roots * v)
    if isinstance(J, np.ndarray) or len(active) <= MOST_DENSE_ROWS:
        Jd = J * d
        products = Jd @ J.T
        dense = products if isinstance(products, np.ndarray) else products.toarray()
        solve = solver(dense + np.diag(1 / penalties[active]))
        return lambda v: d * v - (Jd.T @ solve((Jd @ v.T).T).T).T
    # A dense column would fill J d J', so the sparse factors are those of the whole system.
    roots, weights = np.sqrt(d), np.sqrt(penalties[active])
    rows = sparse.csr_array(J * roots * weights[:, None])
    blocks: Any = [[sparse.identity(len(d)), rows.T], [rows, -sparse.identity(len(active))]]
    factors = splu(sparse.bmat(blocks, format="csc"))

    def by_factors(v: Vector) -> Vector:
        padded = np.concatenate([roots * v, np.zeros((*v.shape[:-1], len(active)))], axis=-1)
        solved: Vector = roots * factors.solve(padded.T)[: len(d)].T
        return solved

    return by_factors


def solver(matrix: Vector) -> Solve:
    """For a small symmetric matrix. If that is singular, the answers are not finite."""
    scales = abs(matrix.diagonal()) ** -0.5
    factors, pivots, _ = dgetrf(scales * matrix * scales[:, None])
    return lambda v: scales * dgetrs(factors, pivots, (scales * v).T)[0].T
