"""SciPy's forms of constraints, as one function lower <= c(x) <= upper with its Jacobian."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cgcore._core.linalg.arrays import as_real
from cgcore._options.resolve import DIFFERENCES
from cgcore._types import Vector

Matrix = Any
"""A 2-D array, a CSR array or a LinearOperator."""

MOST_EXPANDED = 4_000_000  # entries, up to which an operator is turned into a matrix
MOST_DENSE = 40_000  # entries, up to which a dense matrix is quicker than a sparse one


class Block(NamedTuple):
    """One of the user's constraints."""

    name: str
    values: Callable[[Vector], Any]
    jacobian: Any
    """A function, a constant matrix, or the name of a scheme of differences."""
    lower: Any
    upper: Any
    sparsity: Any = None
    kept: Any = False
    """These rows have to hold wherever f is called."""


def read_constraints(constraints: Any, n: int) -> list[Block]:
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
        constraints = [constraints]
    try:
        listed = list(constraints)
    except TypeError:
        raise TypeError(
            f"constraints must be a constraint or a list of them, not {constraints!r:.60}"
        ) from None
    return [read_block(f"constraints[{i}]", given, n) for i, given in enumerate(listed)]


def read_block(name: str, given: Any, n: int) -> Block:
    if isinstance(given, dict):
        return read_dict(name, given)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {given!r:.60}"
        )
    kept: Any = False
    if np.any(given.keep_feasible):  # As in SciPy, it means nothing on an equality.
        kept = given.keep_feasible & np.not_equal(given.lb, given.ub)
    if isinstance(given, LinearConstraint):
        matrix = as_matrix(given.A, f"the matrix of {name}", None, n)
        return Block(name, partial(multiply, matrix), matrix, given.lb, given.ub, kept=kept)
    if np.any(kept):
        raise ValueError(f"{name} has keep_feasible, which only a LinearConstraint can have")
    if getattr(given, "finite_diff_rel_step", None) is not None:
        raise ValueError(f"{name} has finite_diff_rel_step; pass that as an option instead")
    sparsity = getattr(given, "finite_diff_jac_sparsity", None)
    return checked(Block(name, given.fun, given.jac, given.lb, given.ub, sparsity))


def read_dict(name: str, given: dict[str, Any]) -> Block:
    kind = given.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"the type of {name} must be 'eq' or 'ineq', not {kind!r}")
    fun: Any = given.get("fun")
    block = Block(name, fun, given.get("jac"), 0, np.inf if kind.lower() == "ineq" else 0)
    if not np.iterable(args := given.get("args", ())):
        raise TypeError(f"the args of {name} must be a tuple, as in args=({args!r:.60},)")
    block, args = checked(block), tuple(args)
    jacobian = partial(call, block.jacobian, args) if callable(block.jacobian) else block.jacobian
    return block._replace(values=partial(call, block.values, args), jacobian=jacobian)


def call(function: Callable[..., Any], args: tuple[Any, ...], x: Vector) -> Any:
    return function(x, *args)


def multiply(matrix: Matrix, x: Vector) -> Any:
    return matrix @ x.ravel()


def checked(block: Block) -> Block:
    if not callable(block.values):
        raise ValueError(f"the fun of {block.name} must be callable, not {block.values!r:.60}")
    jacobian = "2-point" if block.jacobian is None or block.jacobian is False else block.jacobian
    if not (callable(jacobian) or (isinstance(jacobian, str) and jacobian in DIFFERENCES)):
        raise ValueError(f"the jac of {block.name} must be callable or in {DIFFERENCES}")
    return block._replace(jacobian=jacobian)


def read_limits(block: Block, rows: int) -> tuple[Vector, Vector]:
    try:
        lower, upper = (
            np.broadcast_to(as_real(side, block.name), rows) for side in (block.lower, block.upper)
        )
    except ValueError:
        raise ValueError(f"the limits of {block.name} do not fit its {rows} values") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"the limits of {block.name} are crossed, hold NaN or leave no value")
    return lower, upper


def as_scalar(value: Any) -> float:
    array = as_real(value, "the value of fun")
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return float(array.item())


def as_gradient(given: Any, shape: tuple[int, ...]) -> Vector:
    g = np.array(as_real(given, "the gradient"))
    if g.size != math.prod(shape):
        raise ValueError(f"the gradient must have the shape of x0, {shape}, not {g.shape}")
    return g.ravel()


def as_matrix(given: Any, name: str, rows: int | None, n: int) -> Matrix:
    """A copy, since the user may fill the same array again."""
    if isinstance(given, LinearOperator):
        matrix: Any = given
        if math.prod(given.shape) <= MOST_EXPANDED:
            identity = np.eye(min(given.shape))
            is_wide = given.shape[0] <= given.shape[1]
            matrix = given.rmatmat(identity).T if is_wide else given.matmat(identity)
    elif sparse.issparse(given):
        rowwise: Any = given
        rowwise = rowwise.reshape(1, -1) if rowwise.ndim == 1 else rowwise
        matrix = sparse.csr_array(rowwise, dtype=float, copy=True)
    else:
        matrix = np.array(as_real(given, name), ndmin=2)
        if rows is not None and matrix.size == rows * n and (1 in (rows, n) or matrix.ndim > 2):
            matrix = matrix.reshape(rows, n)
    if matrix.ndim != 2 or matrix.shape[1] != n or rows not in (None, matrix.shape[0]):
        raise ValueError(f"{name} must have the shape ({rows or 'rows'}, {n}), not {matrix.shape}")
    if isinstance(matrix, sparse.csr_array) and matrix.shape[0] * n <= MOST_DENSE:
        return matrix.toarray()
    return matrix


def is_operator(matrix: Matrix) -> bool:
    return isinstance(matrix, LinearOperator)


def is_finite(matrix: Matrix) -> bool:
    if is_operator(matrix):
        return True
    return bool(np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all())


def dense(matrix: Matrix) -> Vector:
    array: Vector = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return array


def stack(matrices: list[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack(matrices)
    if not any(isinstance(matrix, LinearOperator) for matrix in matrices):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(matrix) for matrix in matrices]))
    parts = [aslinearoperator(matrix) for matrix in matrices]
    ends = np.cumsum([part.shape[0] for part in parts])
    operator: Any = LinearOperator
    return operator(
        (ends[-1], parts[0].shape[1]),
        lambda v: np.concatenate([part.matvec(v) for part in parts]),
        lambda w: sum(
            part.rmatvec(u) for part, u in zip(parts, np.split(w, ends[:-1]), strict=True)
        ),
        dtype=float,
    )


def row_norms(matrix: Matrix, scales: Vector) -> Vector:
    """The length of each row, with its columns times `scales`. An operator's are sampled."""
    if isinstance(matrix, LinearOperator):
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, len(scales)))
        sampled: Vector = np.mean([matrix.matvec(scales * v) ** 2 for v in signs], axis=0) ** 0.5
        return sampled
    norms: Vector = np.sqrt((matrix * matrix) @ scales**2)
    return norms


def magnitudes(matrix: Matrix, sizes: Vector) -> Vector:
    """The sum of the terms of each row, for variables of these sizes. An operator's are sampled."""
    sums: Vector = row_norms(matrix, sizes) if is_operator(matrix) else abs(matrix) @ sizes
    return sums
