"""Finds the diagonals and the dense rows of a Hessian, from a few probes.

Moving one variable shows its column. Columns far apart show the same diagonals, and a dense row
appears in both at the same index. Then a scattered set of variables is moved at once: any row that
answers without lying on a known diagonal has a column worth looking at.
"""

import numpy as np

from cgcore._sparse.iterate import Iterate
from cgcore._sparse.pattern import MOST_DENSE, Indices, Pattern, from_diagonals
from cgcore._types import Probes

STEP = 1e-4  # of the size: long, so that a weak coupling shows
NEGLIGIBLE = 1e-9  # of the largest change
ROUNDING = 1e-13  # of an entry of g, for an objective that does not sum in a fixed order
PLACES = (0.437, 0.611)  # shares of n that are unlikely to fall on the edge of a grid
MOST_DIAGONALS = 160
MOST_CHECKS = 4
STRAYS = 0.02  # of the rows that answer: a few may lie off the pattern, as on a periodic edge


def detect(point: Iterate) -> Probes[Pattern | None]:
    n, rng = len(point.x), np.random.default_rng(0)
    steps = point.steps(STEP)
    movable = np.flatnonzero(steps)
    most = min(MOST_DIAGONALS, n // 3)
    columns: dict[int, Indices] = {}
    if len(movable) == 0:
        return None

    def answering(moved: Indices) -> Probes[Indices]:
        step = np.zeros(n)
        step[moved] = steps[moved]
        change = yield from point.change(step)
        if change is None:
            return np.arange(n)
        weighed = abs(change) * point.sizes
        clear = (weighed > NEGLIGIBLE * weighed.max()) & (abs(change) > ROUNDING * abs(point.g))
        return np.flatnonzero(clear)

    wanted = [int(movable[int(place * len(movable))]) for place in PLACES]
    for _ in range(MOST_CHECKS):
        for j in wanted:
            columns[j] = yield from answering(np.array([j]))
            if len(columns) == 1 and len(columns[j]) > most:
                return None
        offsets, dense = read_columns(columns, most)
        if len(offsets) > most or len(dense) > MOST_DENSE:
            return None
        moved = outside(movable[rng.random(len(movable)) < 0.5 / len(offsets)], dense)
        rows = yield from answering(moved)
        strays = outside(rows, np.append(moved[:, None] + offsets, dense))
        unseen = outside(strays[steps[strays] != 0], np.array(list(columns)))
        if len(unseen) == 0:
            break
        wanted = np.unique(unseen[[0, len(unseen) // 2]]).tolist()
    if len(strays) > STRAYS * len(rows):
        return None
    return from_diagonals(offsets, dense, n)


def read_columns(columns: dict[int, Indices], most: int) -> tuple[Indices, Indices]:
    """The offsets of the diagonals, and the dense rows."""
    dense = np.array([j for j, rows in columns.items() if len(rows) > most], np.intp)
    others = {j: rows for j, rows in columns.items() if j not in dense}
    if len(others) > 1:
        (i, first), (j, second), *_ = others.items()
        shared = np.intersect1d(first, second)
        # Unless the same diagonals explain it, as when the two are neighbours on a grid
        explained = np.isin(shared - i, second - j) & np.isin(shared - j, first - i)
        dense = np.union1d(dense, shared[~explained])
    offsets = np.concatenate([[0], *(outside(rows, dense) - j for j, rows in others.items())])
    return np.union1d(offsets, -offsets), dense


def outside(indices: Indices, others: Indices) -> Indices:
    return indices[~np.isin(indices, others)]
