"""Fills a Jacobian by differences, for fits and for constraints. The caller chooses the steps."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from cgcore._core.fitting.colours import colour_columns
from cgcore._types import Vector


class Pattern:
    """The entries of a Jacobian. Columns that share no row have one colour, and share a call."""

    def __init__(self, given: Any, shape: tuple[int, int], name: str) -> None:
        """`given` is the user's pattern, called `name`, or None if every entry may be nonzero."""
        self.shape = m, n = shape
        if given is None:
            self.colours, self.columns = np.arange(n), np.tile(np.arange(n), m)
            self.starts = n * np.arange(m + 1)
        else:
            table: Any = given if sparse.issparse(given) else np.atleast_2d(given)
            pattern: Any = sparse.csr_array(table, dtype=bool, copy=True)
            pattern.eliminate_zeros()
            if pattern.shape != shape:
                raise ValueError(f"{name} must have the shape {shape}, not {pattern.shape}")
            pattern.sum_duplicates()
            self.colours = colour_columns(pattern)
            self.columns, self.starts = pattern.indices, pattern.indptr
        self.rows = np.repeat(np.arange(m), np.diff(self.starts))
        colours = self.colours[self.columns]
        ends = np.cumsum(np.bincount(colours, minlength=self.colours.max() + 1))
        self.entries = np.split(np.argsort(colours, kind="stable"), ends)

    def fill(
        self,
        data: Vector,
        evaluate: Callable[[Iterable[Any]], Iterable[Vector]],
        x: Vector,
        values: Vector,
        wanted: Any,
        table: tuple[Any, Any],
        box: tuple[Vector, Vector],
    ) -> None:
        """Write the entries of the wanted columns, and of the others of their colours.

        `table` has rows of offsets and rows of their factors. For imaginary offsets, `evaluate`
        returns the imaginary parts.
        """
        offsets, factors = table
        is_complex = offsets.dtype.kind == "c"
        jobs = [(c, k) for c in np.unique(self.colours[wanted]) for k in range(len(offsets))]
        points = (x + offsets[k] * (self.colours == colour) for colour, k in jobs)
        if not is_complex:
            points = (point.clip(*box) for point in points)
        for (colour, k), answer in zip(jobs, evaluate(points), strict=True):
            entries = self.entries[colour]
            rows, columns = self.rows[entries], self.columns[entries]
            with np.errstate(over="ignore", invalid="ignore"):
                change = 1j * answer[rows] if is_complex else answer[rows] - values[rows]
                data[entries] = (data[entries] if k else 0) + (change * factors[k, columns]).real

    def matrix(self, data: Vector) -> Any:
        return sparse.csr_array((data, self.columns, self.starts), self.shape)


def imaginary_steps(sizes: Vector) -> tuple[Any, Any]:
    """Return the table of complex steps, which are exact to rounding."""
    offsets = 1e-100j * sizes[None]
    return offsets, 1 / offsets


def real_steps(table: Vector, is_central: bool) -> tuple[Vector, Vector]:
    """Return the rows of `Steps.offsets` that are used."""
    return table[: 1 + is_central], table[2 : 3 + is_central]
