"""A least-squares problem as the solvers take it, and what they give back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cgcore._core.fitting.losses import Loss
from cgcore._core.linalg.arrays import as_real
from cgcore._result import Reason
from cgcore._types import Mapper, Vector

EPSILON = float(np.finfo(float).eps)
EXACT_ERROR = 10  # A Jacobian that is not differenced errs by so many roundings.


@dataclass(slots=True)
class Fit:
    """A point of a run. The residuals and the Jacobian are weighted by sigma, but by no loss."""

    x: Vector
    cost: float
    residuals: Vector
    jacobian: Any
    """It is None if the run has ended before it was known."""
    nit: int
    nfev: int
    njev: int
    calls: int
    ratio: float = 0.0
    """The last step gained this share of what it promised."""
    reason: Reason | None = None
    message: str = ""


class Residuals:
    """The user's function. Its first answer fixes the shape and the precision of all."""

    def __init__(self, function: Callable[[Any], Any], x0: Vector, name: str) -> None:
        self.function, self.name = function, name
        answer = function(x0.copy())
        dtype = getattr(answer, "dtype", None)
        is_coarse = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
        self.epsilon = float(np.finfo(answer.dtype).eps) if is_coarse else EPSILON
        first = as_real(answer, f"the values of {name}")
        self.shape: tuple[int, ...] = first.shape
        self.may_broadcast = False
        self.first: Vector = first.flatten()

    def broadcast_to(self, shape: tuple[int, ...]) -> None:
        """A model may return one value for all its points."""
        self.first = np.broadcast_to(self.first.reshape(self.shape), shape).flatten()
        self.shape, self.may_broadcast = shape, True

    def convert(self, answer: Any) -> Vector:
        values = as_real(answer, f"the values of {self.name}")
        if values.size != self.first.size:
            if not (self.may_broadcast and values.size < self.first.size):
                raise ValueError(
                    f"{self.name} must always return {self.first.size} values, as it did at "
                    f"first, but has returned {values.size}"
                )
            values = np.broadcast_to(values, self.shape)
        return values.flatten()

    def __call__(self, x: Vector) -> Vector:
        return self.convert(self.function(x))


@dataclass(slots=True)
class Problem:
    """Minimise the loss of (values(x) - y) / sigma within the bounds."""

    values: Residuals
    x0: Vector
    lower: Vector
    upper: Vector
    loss: Loss
    y: Vector | None = None
    sigma: Vector | None = None
    jac: Callable[[Vector], Any] | str = "2-point"
    diff_step: Vector | None = None
    sparsity: Any = None
    mapper: Mapper | None = None
    most_trials: float = np.inf
    most_calls: float = np.inf
    wants_digits: bool = False
    """A tolerance is tight, so the run goes on until rounding stops it."""
    watch: Callable[[Fit], tuple[Reason, str] | None] | None = None
    """It sees each iterate, and may give a reason to stop."""

    def residuals_of(self, values: Vector) -> Vector:
        r = values if self.y is None else values - self.y
        if self.sigma is not None:
            r = r / self.sigma
        if self.y is not None:  # A point with a NaN is left out.
            r[np.isnan(self.y if self.sigma is None else self.y + self.sigma)] = 0
        return r

    def counts(self, r: Vector) -> Vector:
        """Return the data as a loss takes them. Only Poisson's reads them."""
        return r if self.y is None else np.nan_to_num(self.y)

    def cost_of(self, r: Vector) -> float:
        return self.loss.cost_of(r, self.counts(r))

    def gradient_of(self, r: Vector, jacobian: Any) -> Vector:
        roots, working = self.loss.model_of(r, self.counts(r), 1.0)
        return np.asarray(jacobian.T @ (roots * working)).ravel()

    def pressed(self, x: Vector, g: Vector) -> Any:
        """Return which variables a bound keeps from going downhill."""
        return (x <= self.lower) & (g >= 0) | (x >= self.upper) & (g <= 0)

    def read_jacobian(self, answer: Any) -> Any:
        """Return an array, a CSR array or an operator, with the rows weighted."""
        shape = self.values.first.size, self.x0.size
        if is_sparse(answer):
            answer = sparse.csr_array(answer)
            answer.data = as_real(answer.data, "the values of jac")
        elif not isinstance(answer, LinearOperator):
            answer = as_real(answer, "the values of jac")
            is_vector = answer.ndim < 2 and 1 in shape and answer.size == max(shape)
            answer = answer.reshape(shape) if is_vector else answer
        if answer.shape != shape:
            raise ValueError(f"jac must return the shape {shape}, not {answer.shape}")
        return answer if self.sigma is None else scale_rows(answer, 1 / self.sigma)

    def refuse_start(self) -> ValueError:
        r, name = self.residuals_of(self.values.first), self.values.name
        if np.isfinite(r).all():
            return ValueError(
                f"the loss of {name} is not finite at the start: the residuals overflow, or a mean "
                "is not positive for loss='poisson'"
            )
        index = np.argmin(np.isfinite(r))
        return ValueError(
            f"Residuals are not finite in the initial point: {name} gives {r[index]} at "
            f"index {index}"
        )


def is_sparse(matrix: Any) -> bool:
    return sparse.issparse(matrix)


def scale_rows(matrix: Any, factors: Vector) -> Any:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    if is_sparse(matrix):
        data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
    return aslinearoperator(sparse.diags_array(factors)) @ matrix
