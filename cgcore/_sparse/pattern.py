"""The pattern of a Hessian, with groups of columns that one difference can serve."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cgcore._core.directions.learning import colour_greedily

Indices = NDArray[np.intp]

MOST_DENSE = 20  # rows; each takes a probe, and a dense column in the factors
DENSE_FACTOR, LEAST_DENSE = 10, 50  # a dense row has this many times the median, and this many
MOST_PER_ROW = 500  # entries in any other row; the estimate would take as many probes


class Pattern(NamedTuple):
    entries: Any
    """A symmetric csr_array, without the dense rows and their columns."""
    colours: Indices
    """Columns of one colour share no row of `entries`."""
    dense: Indices
    description: str

    @property
    def probes(self) -> int:
        return int(self.colours.max()) + 1 + len(self.dense)


def from_diagonals(offsets: Indices, dense: Indices, n: int) -> Pattern:
    """`offsets` holds -k with each k."""
    ones: Any = [np.ones(n - abs(k), np.int8) for k in offsets]
    entries = without(sparse.csr_array(sparse.diags(ones, offsets, (n, n), dtype=np.int8)), dense)
    colours = greedy_colours(entries)
    # Columns a period apart share no row if no two diagonals are. On a grid, that beats greed.
    for period in range(len(offsets), colours.max() + 1):
        if len(np.unique(offsets % period)) == len(offsets):
            colours = np.arange(n) % period
            break
    found = f"{plural(len(offsets), 'diagonal')}{and_dense(dense)}"
    return Pattern(entries, colours, dense, f"found {found}")


def from_matrix(matrix: Any, seconds: float = np.inf) -> Pattern | None:
    """None if it is too dense."""
    counts = np.diff(matrix.indptr)
    dense = np.flatnonzero(counts > max(DENSE_FACTOR * np.median(counts), LEAST_DENSE))
    if len(dense) > MOST_DENSE:
        dense = dense[:0]
    entries = without(matrix, dense)
    if np.diff(entries.indptr).max() > MOST_PER_ROW:
        return None
    colours = greedy_colours(entries, seconds)
    found = f"{plural(int(colours.max()) + 1, 'colour')}{and_dense(dense)}"
    return Pattern(entries, colours, dense, f"hess_sparsity has {found}")


def read_sparsity(given: Any, n: int) -> Any:
    """As a symmetric csr_array with a full diagonal. One triangle is enough."""
    try:
        table: Any = given if sparse.issparse(given) else np.asarray(given)
        matrix = sparse.coo_array(table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"hess_sparsity must be a sparse matrix or a 2-D array: {error}") from None
    if matrix.shape != (n, n):
        raise ValueError(f"hess_sparsity must have the shape {(n, n)}, not {matrix.shape}")
    marked, diagonal = matrix.data != 0, np.arange(n)
    rows, columns = matrix.row[marked], matrix.col[marked]
    places = np.r_[rows, columns, diagonal], np.r_[columns, rows, diagonal]
    return sparse.csr_array((np.ones(len(places[0]), bool), places), shape=(n, n))


def without(entries: Any, dense: Indices) -> Any:
    if len(dense) == 0:
        return entries
    entries = entries.tocoo()
    kept = ~(np.isin(entries.row, dense) | np.isin(entries.col, dense))
    places = entries.row[kept], entries.col[kept]
    return sparse.csr_array((entries.data[kept], places), shape=entries.shape)


def greedy_colours(entries: Any, seconds: float = np.inf) -> Indices:
    starts, columns = entries.indptr.astype(np.intp), entries.indices.astype(np.intp)
    return colour_greedily(starts, columns, seconds)


def and_dense(dense: Indices) -> str:
    return f" and {plural(len(dense), 'dense row')}" if len(dense) else ""


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
