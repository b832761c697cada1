"""Applies an estimate by one cycle of PyAMG's Ruge-Stuben multigrid, in place of its factors."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cgcore._load import import_extra
from cgcore._sparse.factorisation import Factoriser, Solve
from cgcore._sparse.pattern import Pattern

COARSEST = 100  # variables, which are solved for directly


def import_pyamg() -> Any:
    return import_extra("pyamg", "multigrid", "precond='multigrid'")


class Multigrid(Factoriser):
    """It scales and shifts the estimate as a factorisation does."""

    def __init__(self, pattern: Pattern) -> None:
        order = np.arange(pattern.entries.shape[0])
        self.dense, self.level = pattern.dense, 0
        self.order = np.append(order[~np.isin(order, self.dense)], self.dense)
        self.numbers, self.limit = pattern.entries.nnz, math.inf

    def definite(self, matrix: Any) -> Solve:
        """A direction of negative curvature is a smooth one, and shows on some coarse grid."""
        if matrix.shape[0] == 0:
            return np.copy
        parts = matrix.data, matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
        hierarchy = import_pyamg().ruge_stuben_solver(
            sparse.csr_matrix(parts, shape=matrix.shape),
            max_coarse=COARSEST,
            coarse_solver="splu",
            # One sweep down and its mirror image up keep the cycle symmetric.
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
        )
        if not all((level.A.diagonal() > 0).all() for level in hierarchy.levels):
            raise linalg.LinAlgError("a coarse diagonal is not positive")
        if (coarsest := hierarchy.levels[-1].A).shape[0] <= COARSEST:
            linalg.cholesky(coarsest.toarray())
        cycle = hierarchy.aspreconditioner(cycle="V")
        return lambda v: cycle @ v
