"""The damped normal equations of a large fit, by a sparse factorisation or by iteration."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr, splu

from cgcore._fitting.problem import is_sparse
from cgcore._types import Vector

Step = Callable[[float, Vector], Vector]
"""Given a damping and residuals r, it returns the s that minimises |K s + r|^2 + damping |s|^2."""

MOST_PRODUCTS = 1e9  # K'K is not formed if that takes more multiplications than this.
DENSE = 3  # A variable is shared if it meets over so many times sqrt(n) others.
PROBES = 8  # The norms of an operator's columns are estimated from so many products.
LSMR_TOLERANCE = 1e-12


def column_norms(K: Any) -> Vector:
    if is_sparse(K):
        return np.sqrt(np.bincount(K.indices, K.data**2, K.shape[1]))
    rng = np.random.default_rng(0)
    products = [K.T @ rng.standard_normal(K.shape[0]) for _ in range(PROBES)]
    norms: Vector = np.sqrt(np.mean(np.square(products), axis=0)).ravel()
    return norms


def factorise(matrix: Any, ordering: str) -> Any:
    """The matrix is positive definite, so it needs no pivoting."""
    return splu(sparse.csc_array(matrix), ordering, 0, options={"SymmetricMode": True})  # type: ignore[call-overload]


def elimination_order(A: Any) -> Any:
    """Order by minimum degree, with the shared variables last. Those would make the ordering take
    quadratic time, and the blocks that they tie together are independent without them."""
    n = A.shape[0]
    is_shared = np.diff(A.indptr) > DENSE * np.sqrt(n)
    own = np.flatnonzero(~is_shared)
    if len(own):
        rest = A[own][:, own] + sparse.eye_array(len(own))
        own = own[np.argsort(factorise(rest, "MMD_AT_PLUS_A").perm_c)]
    return np.r_[own, np.flatnonzero(is_shared)]


class Normal:
    """It keeps the order of elimination from one Jacobian to the next."""

    def __init__(self) -> None:
        self.order: Any = None
        self.rank: Any = None
        self.entries = 0  # The order was chosen for a matrix with so many.
        self.fits = True

    def prepare(self, K: Any, units: Vector) -> Step:
        """The step is in the scaled variables. A unit of 0 holds its variable still."""
        self.fits = self.fits and is_sparse(K)
        if self.fits and np.sum(np.diff(K.indptr).astype(float) ** 2) <= MOST_PRODUCTS:
            with contextlib.suppress(MemoryError):
                return self.by_factors(K, units)
        return by_iteration(K, units)

    def by_factors(self, K: Any, units: Vector) -> Step:
        def scaled(columns: Any) -> Any:
            return sparse.csr_array((K.data * units[K.indices], columns, K.indptr), K.shape)

        def ordered() -> tuple[Any, Any]:
            S = scaled(self.rank[K.indices])
            return S, sparse.csc_array(S.T @ S)

        if self.order is not None:
            S, A = ordered()
        if self.order is None or A.nnz > 2 * self.entries:
            S = scaled(K.indices)
            self.order = elimination_order(sparse.csr_array(S.T @ S))
            self.rank = np.argsort(self.order).astype(K.indices.dtype)
            S, A = ordered()
            self.entries = A.nnz
        factors: dict[float, Any] = {}

        def step(damping: float, r: Vector) -> Vector:
            if self.fits and damping not in factors:
                factors.clear()
                try:
                    factors[damping] = factorise(
                        A + damping * sparse.eye_array(len(units)), "NATURAL"
                    )
                except MemoryError:
                    self.fits = False
                except RuntimeError:  # Rounding has made the matrix singular.
                    pass
            if damping not in factors:
                return by_iteration(K, units)(damping, r)
            s: Vector = -factors[damping].solve(S.T @ r)[self.rank]
            return s

        return step


def by_iteration(K: Any, units: Vector) -> Step:
    """LSMR is conjugate residuals on the normal equations, without forming them."""
    operator: Any = LinearOperator
    S = operator(
        K.shape, lambda s: K @ (units * s.ravel()), lambda r: units * np.ravel(K.T @ r), dtype=float
    )

    def step(damping: float, r: Vector) -> Vector:
        tolerance, most = LSMR_TOLERANCE, 10 * len(units)
        s: Vector = lsmr(S, -r, np.sqrt(damping), tolerance, tolerance, 0, most)[0]
        return s

    return step
