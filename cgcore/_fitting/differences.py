"""Jacobians by differences, where the compiled solver does not take them itself: grouped by
colour, by complex steps, or with the user's own steps."""

from typing import Any

import numpy as np
from scipy import sparse

from cgcore._core.fitting.colours import colour_columns
from cgcore._core.fitting.steps import Steps
from cgcore._fitting.problem import EXACT_ERROR, Problem, is_sparse
from cgcore._types import Vector

MOST_ATTEMPTS = 4  # One Jacobian may choose its steps so many times.
IMAGINARY_STEP = 1e-100


def read_pattern(given: Any, shape: tuple[int, int]) -> Any:
    pattern: Any = sparse.csr_array(
        given if is_sparse(given) else np.atleast_2d(given), dtype=bool, copy=True
    )
    pattern.eliminate_zeros()
    if pattern.shape != shape:
        raise ValueError(f"jac_sparsity must have the shape {shape}, not {pattern.shape}")
    pattern.sum_duplicates()
    return pattern


class Differences:
    """Called with x and the values there, it returns the weighted Jacobian as a CSR array."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.calls = problem, 0
        m, n = shape = problem.values.first.size, problem.x0.size
        if problem.sparsity is None:
            self.pattern, self.colours = read_pattern(np.ones(shape, bool), shape), np.arange(n)
        else:
            self.pattern = read_pattern(problem.sparsity, shape)
            self.colours = colour_columns(self.pattern)
        self.rows = np.repeat(np.arange(m), np.diff(self.pattern.indptr))
        colours = self.colours[self.pattern.indices]
        order = np.argsort(colours, kind="stable")
        self.entries = np.split(
            order, np.cumsum(np.bincount(colours, minlength=self.colours.max() + 1))
        )
        self.steps = Steps(n)
        self.steps.epsilon, self.steps.is_central = problem.values.epsilon, problem.jac == "3-point"
        self.steps.begin(problem.x0, 0)

    def error(self) -> float:
        """Return the share by which a column errs, at best."""
        epsilon = self.problem.values.epsilon
        if self.problem.jac == "cs":
            return EXACT_ERROR * epsilon
        return float(epsilon ** (2 / 3 if self.steps.is_central else 1 / 2))

    def __call__(self, x: Vector, values: Vector) -> Any:
        p, columns = self.problem, self.pattern.indices
        data, wanted = np.zeros(len(columns)), np.ones(x.size, bool)
        residual = float(np.linalg.norm(p.residuals_of(values)))
        weights = 1 if p.sigma is None else 1 / p.sigma[self.rows]
        for attempt in range(MOST_ATTEMPTS):
            if p.jac == "cs":
                offsets: Any = 1j * IMAGINARY_STEP * np.where(x, abs(x), 1)[None]
                factors = 1 / offsets
            else:
                offsets, factors = self.choose_offsets(x, attempt == 0)
            self.fill(data, x, values, np.unique(self.colours[wanted]), offsets, factors)
            if p.jac == "cs" or p.diff_step is not None:
                break
            with np.errstate(over="ignore"):
                norms = np.sqrt(np.bincount(columns, (weights * data) ** 2, x.size))
            if not (wanted := self.steps.wanted_after(x, norms, residual)).any():
                break
        return sparse.csr_array((weights * data, columns, self.pattern.indptr), self.pattern.shape)

    def choose_offsets(self, x: Vector, is_first: bool) -> tuple[Vector, Vector]:
        p = self.problem
        if p.diff_step is not None:
            self.steps.prescribe(p.diff_step * np.where(x, abs(x), 1))
        table = self.steps.offsets(x, p.lower, p.upper, is_first)
        count = 1 + self.steps.is_central
        return table[:count], table[2 : 2 + count]

    def fill(
        self, data: Vector, x: Vector, values: Vector, colours: Any, offsets: Any, factors: Any
    ) -> None:
        """Take the entries of these colours again."""
        p, is_complex = self.problem, offsets.dtype.kind == "c"
        jobs = [(colour, k) for colour in colours for k in range(len(offsets))]
        points = (x + offsets[k] * (self.colours == colour) for colour, k in jobs)
        if not is_complex:
            points = (point.clip(p.lower, p.upper) for point in points)
        function = p.values.function
        answers = map(function, points) if p.mapper is None else p.mapper(function, list(points))
        for (colour, k), answer in zip(jobs, answers, strict=True):
            self.calls += 1
            entries = self.entries[colour]
            rows, columns = self.rows[entries], self.pattern.indices[entries]
            if is_complex:
                change = 1j * p.values.convert(np.imag(answer))[rows]
            else:
                change = p.values.convert(answer)[rows] - values[rows]
            with np.errstate(over="ignore", invalid="ignore"):
                data[entries] = (data[entries] if k else 0) + (change * factors[k, columns]).real
