"""The operators that `result.hess_inv` can be. Pickles name them by this module's path."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse.linalg import LinearOperator

from cgcore._core.minimizer.inverse import Fault
from cgcore._core.minimizer.loop import Minimizer
from cgcore._core.minimizer.state import Learnt
from cgcore._options.settings import Settings
from cgcore._result.messages import LOOSE_BOUND
from cgcore._types import Vector
from cgcore._warn import warn

FAULTS = {
    Fault.NOT_FINITE_NEARBY: "could not be measured, since f is not finite close to x",
    Fault.SINGULAR: "is singular",
    Fault.INDEFINITE: "has a negative eigenvalue",
}


class PortableOperator(LinearOperator):
    """Its pickle holds none of SciPy's private state, which differs from version to version."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        LinearOperator.__init__(self, state["dtype"], state["shape"])  # type: ignore[call-arg]
        vars(self).update({name: value for name, value in state.items() if name[0] != "_"})


class MemoryInverse(PortableOperator, LbfgsInvHessProduct):
    """BFGS updates of a diagonal by the pairs `sk` and `yk`, oldest first."""

    def __init__(self, s: Vector, y: Vector, diagonal: Vector) -> None:
        with np.errstate(all="ignore"):
            ys = np.einsum("ij,ij->i", s, y)
            sound = (ys > 0) & np.isfinite(ys + 1 / ys)
            if not sound.all():
                s, y, ys = s[sound], y[sound], ys[sound]
            super().__init__(s, y)
            factor = ys[-1] / np.einsum("i,i,i", y[-1], diagonal, y[-1]) if len(ys) else 1
        self.diagonal = factor * diagonal if 0 < factor < np.inf else diagonal

    def _matmat(self, X: Vector) -> Vector:
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        q, weights = np.array(X, dtype=float, order="F"), []
        pairs = list(zip(self.sk[:, :, None], self.yk[:, :, None], np.ravel(self.rho), strict=True))
        for s, y, rho in reversed(pairs):
            weights.append(dgemm(rho, s, q, trans_a=True))
            q = dgemm(-1.0, y, weights[-1], beta=1.0, c=q, overwrite_c=True)
        q *= self.diagonal[:, None]
        for s, y, rho in pairs:
            along = weights.pop() - dgemm(rho, y, q, trans_a=True)
            q = dgemm(1.0, s, along, beta=1.0, c=q, overwrite_c=True)
        return q

    def _matvec(self, x: Vector) -> Vector:
        return self._matmat(x.reshape(-1, 1))[:, 0]

    def _adjoint(self) -> "MemoryInverse":
        return self

    def todense(self) -> Vector:
        """Return it as an n x n array."""
        return self._matmat(np.eye(self.shape[0]))


class DenseInverse(PortableOperator):
    def __init__(self, matrix: Vector) -> None:
        super().__init__(np.float64, matrix.shape)  # type: ignore[call-arg]
        self.matrix = matrix

    def _matmat(self, X: Vector) -> Vector:
        return self.matrix @ X

    def _adjoint(self) -> "DenseInverse":
        return self

    def todense(self) -> Vector:
        """Return it as an n x n array."""
        return self.matrix.copy()


def as_pairs(matrix: Vector, s: Vector, y: Vector) -> MemoryInverse:
    """Conjugate pairs that add up to the matrix, followed by those given. SciPy's callers expect
    L-BFGS-B's operator, with its `sk` and `yk`."""
    norms = np.sqrt(abs(np.diag(matrix)))
    with np.errstate(all="ignore"):
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix / norms / norms[:, None]))
        steps, changes = vectors.T * values[:, None] * norms, vectors.T / norms
    return MemoryInverse(np.r_[steps, s], np.r_[changes, y], norms**2)


def build_inverse(minimizer: Minimizer, settings: Settings) -> LinearOperator:
    n = settings.n
    if minimizer.inverse is None and settings.dense:
        return DenseInverse(Learnt(minimizer).inverse_hessian())
    if minimizer.inverse is None and settings.short:
        return as_pairs(Learnt(minimizer).inverse_hessian(), *minimizer.final_step.pair())
    if minimizer.inverse is None:
        return MemoryInverse(*minimizer.final_step.matrix(minimizer.direction))
    finding = minimizer.inverse
    if finding.fault == Fault.NOT_MEASURED:
        warn("hess_inv is NaN: the run failed, or left no calls or time to difference the Hessian")
        return DenseInverse(np.full((n, n), np.nan))
    if finding.fault != Fault.SOUND:
        warn(
            f"The Hessian at x is not positive definite: it {FAULTS[finding.fault]}. "
            "hess_inv gives no standard errors. x may be no minimum, or the data may not fix "
            "every parameter."
        )
    elif not finding.is_accurate:
        warn(
            f"The standard errors from hess_inv may be off by {finding.error:.1%} or more: f is "
            "too noisy, or too far from a quadratic, for its Hessian to be differenced any better. "
            "Compute f in float64, supply a gradient, or reparametrise."
        )
    elif finding.loose >= 0:
        warn(f"Variable {finding.loose} has ended on a bound, but only just: {LOOSE_BOUND}.")
    return DenseInverse(finding.matrix.copy())
