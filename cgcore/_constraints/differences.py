"""The Jacobian of f and the constraints by differences, from points within the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from cgcore._types import Vector

STEPS = {"2-point": 1.5e-8, "3-point": 6e-6, "cs": 1e-30}  # These are shares of the sizes.


def offsets_and_weights(
    x: Vector, h: Vector, box: tuple[Vector, Vector], scheme: str
) -> list[tuple[Any, Any]]:
    """The derivative is the sum of weight * (f(x + offset) - f(x)). A fixed variable gets NaN."""
    above, below = box[1] - x, x - box[0]
    if scheme == "cs":
        return [(1j * h, -1j / h)]
    inward = np.where(
        above >= np.minimum(below, 2 * h), np.minimum(h, above / 2), -np.minimum(h, below / 2)
    )
    is_roomy = np.minimum(above, below) >= h
    a, b = (
        (x + move).clip(*box) - x
        for move in (np.where(is_roomy, h, inward), np.where(is_roomy, -h, 2 * inward))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        if scheme == "2-point":
            return [(a, 1 / a)]
        return [(a, b / (b - a) / a), (b, a / (a - b) / b)]


def jacobian(
    function: Callable[[Any], Any],
    x: Vector,
    here: Vector,
    h: Vector,
    box: tuple[Vector, Vector],
    scheme: str,
    pattern: tuple[Any, Any] | None,
) -> Any:
    """`pattern` has the entries in COO form, and a colour for each column."""
    terms = offsets_and_weights(x, h, box, scheme)
    moves = (box[0] < box[1]) & np.isfinite(sum(weights for _, weights in terms))
    colours = np.arange(len(x)) if pattern is None else pattern[1]
    found = np.zeros((len(here), len(x)) if pattern is None else pattern[0].nnz)
    for colour in np.unique(colours[moves]):
        chosen = moves & (colours == colour)
        for offsets, weights in terms:
            point = x + offsets * chosen
            change = function(point if scheme == "cs" else point.clip(*box)) - here
            if pattern is None:
                found[:, colour] += (change * weights[colour]).real
            else:
                own = chosen[pattern[0].col]
                found[own] += (change[pattern[0].row[own]] * weights[pattern[0].col[own]]).real
    if pattern is None:
        return found
    return sparse.csr_array((found, (pattern[0].row, pattern[0].col)), pattern[0].shape)
