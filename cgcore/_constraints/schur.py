"""Solves with J h J' + diag(softness), the Schur complement of a KKT system with a diagonal h."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, cg, splu

from cgcore._constraints.forms import Matrix, dense, is_operator, row_norms
from cgcore._types import Vector

Solve = Callable[[Vector], Vector]
"""It takes one right-hand side, or a column for each."""

MOST_DENSE_ROWS = 150  # Up to so many rows have dense factors, even if J is sparse.
MOST_FILL = 30  # J h J' is formed if it has at most so many times the entries of J.
CG_TOLERANCE, MOST_CG_STEPS = 1e-10, 2000


def rows_of(J: Matrix, chosen: Any) -> Matrix:
    """Return the rows with these indices."""
    if len(chosen) == J.shape[0]:
        return J
    if is_operator(J):
        picking: Any = sparse.identity(J.shape[0], format="csr")
        return sparse.linalg.aslinearoperator(picking[chosen]) @ J
    return J[chosen]


def factorise(J: Matrix, h: Vector, softness: Vector) -> Solve:
    """If the matrix is singular, the answers are not finite."""
    m, n = J.shape
    if not m:
        return np.zeros_like
    roots = np.sqrt(h)
    scales = (row_norms(J, roots) ** 2 + softness) ** -0.5
    softness = softness * scales**2
    if is_operator(J):
        solve = by_iteration(lambda v: scales * (J @ (h * (J.T @ (scales * v)))) + softness * v, m)
    elif isinstance(J, np.ndarray):
        A = J * roots * scales[:, None]
        solve = by_lu(A @ A.T + np.diag(softness)) if m <= 2 * n else by_columns(A, softness)
    else:
        entries = J.data * roots[J.indices] * np.repeat(scales, np.diff(J.indptr))
        A = sparse.csr_array((entries, J.indices.copy(), J.indptr.copy()), J.shape)
        A.eliminate_zeros()
        is_small = m <= MOST_DENSE_ROWS
        solve = by_lu(dense(A @ A.T) + np.diag(softness)) if is_small else by_superlu(A, softness)
    return lambda b: (scales * solve((scales * b.T).T).T).T


def by_lu(matrix: Vector) -> Solve:
    factors, pivots, _ = dgetrf(matrix)
    return lambda b: dgetrs(factors, pivots, b)[0]


def by_columns(A: Vector, softness: Vector) -> Solve:
    """There are far more rows than columns, so Woodbury's formula deals with most of them. It
    divides by the softness, and would lose the multipliers of the stiffest rows."""
    n = A.shape[1]
    stiff, soft = np.split(np.argsort(softness), [n])
    weighted = A[soft].T / softness[soft]
    inner = by_lu(np.eye(n) + weighted @ A[soft])
    moves = inner(A[stiff].T)
    outer = by_lu(A[stiff] @ moves + np.diag(softness[stiff]))

    def solve(b: Vector) -> Vector:
        y, d = np.empty_like(b), inner(weighted @ b[soft])
        y[stiff] = outer(b[stiff] - A[stiff] @ d)
        y[soft] = ((b[soft] - A[soft] @ (d + moves @ y[stiff])).T / softness[soft]).T
        return y

    return solve


def by_superlu(A: Any, softness: Vector) -> Solve:
    n = A.shape[1]
    try:
        if (np.bincount(A.indices) ** 2.0).sum() <= MOST_FILL * A.nnz:
            product: Any = A @ A.T + sparse.diags(softness)
            options = {"SymmetricMode": True}
            return splu(product.tocsc(), "MMD_AT_PLUS_A", 0.0, 1, 1, options).solve
        # A dense column would fill the product, so the factors are those of the whole system.
        blocks: Any = [[-sparse.identity(n), A.T], [A, sparse.diags(softness)]]
        factors = splu(sparse.bmat(blocks, format="csc"))
    except RuntimeError:  # SuperLU has found the matrix singular.
        return lambda b: b * np.nan
    return lambda b: factors.solve(np.concatenate([np.zeros((n, *b.shape[1:])), b]))[n:]


def by_iteration(multiply: Solve, m: int) -> Solve:
    make: Any = LinearOperator
    operator = make((m, m), multiply, dtype=float)

    def solve(b: Vector) -> Vector:
        if b.ndim > 1:
            return np.column_stack([solve(column) for column in b.T])
        answer: Vector = cg(operator, b, rtol=CG_TOLERANCE, maxiter=MOST_CG_STEPS)[0]
        return answer

    return solve
