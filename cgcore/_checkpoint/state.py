"""The mathematics of a run, as named arrays: what a checkpoint and a state_dict hold."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from cgcore._core.minimizer.state import Learnt
from cgcore._core.objectives.driver import Driver
from cgcore._types import Vector

VECTORS = "x", "units", "sizes", "peaks", "diagonal"
TABLES = "s", "y", "matrix"
Rows = Callable[[str], Iterable[Vector]]
"""Gives the rows of the named array, one at a time. A vector has one."""


def export(driver: Driver) -> tuple[dict[str, Any], dict[str, int], Rows]:
    """The numbers, how many rows each table has, and the rows."""
    learnt = Learnt(driver.minimizer)
    start_f, noise, theta, pairs, matrix_rows = learnt.numbers()
    nit, nfev, njev, *_ = driver.progress()
    numbers = {"fun": driver.best()[1], "start_fun": start_f, "noise": noise, "theta": theta}
    counts = {"s": pairs, "y": pairs, "matrix": matrix_rows}

    def rows(name: str) -> Iterator[Vector]:
        if name == "x":
            return iter([driver.best()[0].ravel()])
        return map(partial(learnt.vector, name), range(counts.get(name, 1)))

    return numbers | {"nit": nit, "nfev": nfev, "njev": njev}, counts, rows


def restore(driver: Driver, theta: float, rows: Rows, start: Callable[[Vector], None]) -> None:
    """Into a run that has just begun. `start` begins it again at a point, and keeps its memory."""
    learnt = Learnt(driver.minimizer)

    def restore_arrays(*names: str) -> None:
        for name in names:
            for index, row in enumerate(rows(name)):
                learnt.set_vector(name, row, index)

    restore_arrays("units", "diagonal", "matrix")
    for s, y in zip(rows("s"), rows("y"), strict=True):
        learnt.add_pair(s, y)
    learnt.set_theta(theta)
    for x in rows("x"):
        start(x.reshape(driver.shape))
    restore_arrays("sizes", "peaks")
