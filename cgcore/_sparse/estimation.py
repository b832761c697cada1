"""A sparse Hessian from one difference of the gradient for each colour."""

from typing import Any

import numpy as np
from scipy import sparse

from cgcore._sparse.iterate import Iterate
from cgcore._sparse.pattern import Pattern
from cgcore._types import Probes

STEP = 1e-7  # of the size of each variable


def estimate(point: Iterate, pattern: Pattern) -> Probes[Any]:
    """A symmetric csr_array, or None if f is not finite at a probe."""
    entries, colours, dense, _ = pattern
    steps, n = point.steps(STEP), len(point.x)
    rows = np.repeat(np.arange(n), np.diff(entries.indptr))
    of_entry, changes = colours[entries.indices], np.zeros(entries.nnz)
    sparse_steps = steps.copy()
    sparse_steps[dense] = 0
    for colour in range(colours.max() + 1):
        change = yield from point.change(np.where(colours == colour, sparse_steps, 0))
        if change is None:
            return None
        chosen = of_entry == colour
        changes[chosen] = change[rows[chosen]]
    # Each entry is seen from its row and from its column. The longer step has the less rounding.
    lengths = abs(steps)
    changes *= np.sign(steps)[entries.indices]
    matrix = sparse.csr_array((changes, entries.indices, entries.indptr), shape=(n, n))
    both = (matrix + matrix.T).tocoo()
    total = lengths[both.row] + lengths[both.col]
    parts = [(both.data / np.where(total > 0, total, np.inf), both.row, both.col)]

    for j in dense[lengths[dense] > 0]:
        change = yield from point.change(np.where(np.arange(n) == j, steps, 0))
        if change is None:
            return None
        column = change / steps[j]
        column[dense] /= 2
        parts += [(column, np.arange(n), np.full(n, j)), (column, np.full(n, j), np.arange(n))]
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    if not np.isfinite(values).all():
        return None
    matrix = sparse.csr_array((values, tuple(places)), shape=(n, n))
    matrix.eliminate_zeros()
    return matrix
