"""Guesses the sizes of the variables, from x0 and the derivatives there."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from cgcore._constraints.forms import is_operator, magnitudes
from cgcore._constraints.problem import Point
from cgcore._types import Vector

DEBRIS = 1e-13  # An entry under this share of the largest may be a 0 with a rounding error.
FELT = 1e-3  # Over its size, a variable makes at least this share of the largest term of some row.


def sizes_of(x0: Vector, widths: Vector) -> Vector:
    """|x0|, but at least the typical one, and at most the width of the box."""
    telling = abs(x0[abs(x0) > DEBRIS * abs(x0).max()])
    typical = math.exp(np.log(telling).mean()) if len(telling) else 1.0
    return np.minimum(np.maximum(abs(x0), typical), np.where(widths > 0, widths, np.inf))


def borne_out(sizes: Vector, start: Point) -> Vector:
    """|x0| itself where that is smaller, if the gradient is far more even in those units."""
    smaller = np.minimum(sizes, np.where(start.x != 0, abs(start.x), np.inf))
    moves = start.g != 0
    if not moves.any():
        return sizes
    before, after = (
        (np.log(abs(start.g[moves])) + np.log(s[moves])).var() for s in (sizes, smaller)
    )
    return smaller if after < before / 2 else sizes


def deflated(sizes: Vector, start: Point, limits: tuple[Vector, Vector]) -> Vector:
    """Shrink the sizes if some variable would dwarf f, and every row that it enters.

    x0 says nothing of a variable that starts at 0. Each then gets the least size at which its term
    is as large as all the others, in each of those functions.
    """
    x, g = abs(start.x), abs(start.g)
    level = abs(start.f) + g @ x
    is_suspect = (x < FELT * sizes) & ((level < FELT * g * sizes) | (g == 0))
    if not is_suspect.any() or is_operator(start.J):
        return sizes
    reach = np.nan_to_num(np.abs(limits), posinf=0).max(axis=0)
    levels, J = abs(start.c) + reach + magnitudes(start.J, x), abs(start.J)
    enough = np.maximum(x, np.where(g > 0, level / g, 0))
    rows, columns = J.nonzero()
    if len(rows):
        np.maximum.at(enough, columns, levels[rows] / J[rows, columns])
    smaller = np.where(enough > DEBRIS * sizes, np.minimum(enough, sizes), sizes)
    return smaller if (smaller < FELT * sizes).any() else sizes


def felt(sizes: Vector, point: Point, box: tuple[Vector, Vector]) -> Vector:
    """Enlarge the sizes that neither a row nor f would feel, at most to the largest one.

    The 1e-17 that an earlier solve has left in place of 0 is no size. f alone is no evidence, since
    its slopes vanish at a minimum.
    """
    if sizes.min() >= FELT * sizes.max() or is_operator(point.J):
        return sizes
    rows: Any = [sparse.coo_array(point.J), sparse.coo_array(point.g[None])]
    terms: Any = abs(sparse.vstack(rows, format="coo"))
    values = terms.data * sizes[terms.col]
    largest, shares = np.zeros(terms.shape[0]), np.zeros(len(sizes))
    np.maximum.at(largest, terms.row, values)
    np.fmax.at(shares, terms.col, values / largest[terms.row])
    is_known = (abs(point.J).sum(axis=0) > 0) | (shares == 0)
    enough = np.minimum(sizes / shares, np.minimum(sizes.max(), box[1] - box[0]))
    return np.where(is_known & (shares < FELT), np.maximum(enough, sizes), sizes)
