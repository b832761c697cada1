"""Jacobians by differences, where the compiled solver does not take them itself: grouped by
colour, by complex steps, or with the user's own steps."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cgcore._core.fitting.steps import Steps
from cgcore._fitting.problem import EXACT_ERROR, Problem
from cgcore._objectives.jacobian import Pattern, imaginary_steps, real_steps
from cgcore._types import Vector

MOST_ATTEMPTS = 4  # One Jacobian may choose its steps so many times.


class Differences:
    """Called with x and the values there, it returns the weighted Jacobian as a CSR array."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.calls, n = problem, 0, problem.x0.size
        self.pattern = Pattern(problem.sparsity, (problem.values.first.size, n), "jac_sparsity")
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
        p, columns = self.problem, self.pattern.columns
        data, wanted = np.zeros(len(columns)), np.ones(x.size, bool)
        residual = float(np.linalg.norm(p.residuals_of(values)))
        weights = 1 if p.sigma is None else 1 / p.sigma[self.pattern.rows]
        for attempt in range(MOST_ATTEMPTS):
            table = self.choose_offsets(x, attempt == 0)
            self.pattern.fill(data, self.evaluate, x, values, wanted, table, (p.lower, p.upper))
            if p.jac == "cs" or p.diff_step is not None:
                break
            with np.errstate(over="ignore"):
                norms = np.sqrt(np.bincount(columns, (weights * data) ** 2, x.size))
            if not (wanted := self.steps.wanted_after(x, norms, residual)).any():
                break
        return self.pattern.matrix(weights * data)

    def choose_offsets(self, x: Vector, is_first: bool) -> tuple[Any, Any]:
        p, sizes = self.problem, np.where(x, abs(x), 1)
        if p.jac == "cs":
            return imaginary_steps(sizes)
        if p.diff_step is not None:
            self.steps.prescribe(p.diff_step * sizes)
        return real_steps(self.steps.offsets(x, p.lower, p.upper, is_first), self.steps.is_central)

    def evaluate(self, points: Iterable[Any]) -> Iterator[Vector]:
        p, function = self.problem, self.problem.values.function
        answers = map(function, points) if p.mapper is None else p.mapper(function, list(points))
        for answer in answers:
            self.calls += 1
            yield p.values.convert(np.imag(answer) if p.jac == "cs" else answer)
