"""A point that SQP takes for a solution, with what a verdict needs to know of it."""

from typing import Any, NamedTuple

from cgcore._constraints.forms import magnitudes
from cgcore._constraints.problem import Point, Problem
from cgcore._types import Vector

WEAK = 1e-7  # A multiplier is taken for 0 if its force is under this share of the largest slope.


class Proposal(NamedTuple):
    point: Point
    forces: Vector
    """These are the multipliers of the rows, and then those of the bounds."""
    sizes: Vector
    variation: float
    """f changes by about this much over the sizes of the variables."""
    amount: float
    """A smaller decrease does not matter."""

    @property
    def multipliers(self) -> Vector:
        return self.forces[: len(self.point.c)]

    def rise(self, point: Point) -> float:
        """Return how much higher the Lagrangian is at this point."""
        return float(point.f - self.point.f - self.multipliers @ (point.c - self.point.c))

    def active(self, problem: Problem) -> tuple[Any, Any]:
        """Return which rows, and which variables, their limits hold firmly."""
        point, sizes, (lower, upper) = self.point, self.sizes, problem.box
        weak = WEAK * abs(point.g * sizes).max()
        rows = abs(self.multipliers) * magnitudes(point.J, sizes) > weak
        variables = abs(self.forces[len(point.c) :]) * sizes > weak
        return rows | (problem.lower == problem.upper), variables | (lower == upper)
