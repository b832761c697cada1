"""The subproblem of SQP, and what the loop asks of a solver of it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from cgcore._constraints.forms import Matrix
from cgcore._types import Vector

# A proximal term of this weight on the multipliers makes the subproblem solvable, even if its rows
# are redundant or contradict each other. This is Wright's stabilised SQP. It is little more than
# rounding, because it hides whatever is smaller in J J': a differential equation of order p on k
# points has an eigenvalue of about k^(-2p) there.
SOFTNESS = 1e-14
DAMPING = 0.2  # Powell's damping keeps this share of the curvature along a step.


class Subproblem(NamedTuple):
    """Minimise g'd + d'Bd / 2, with the entries of J d and then those of d within the limits.

    Its multipliers have the same order. Each is positive on a lower limit and negative on an upper.
    """

    g: Vector
    J: Matrix
    lower: Vector
    upper: Vector

    def apply(self, d: Vector) -> Vector:
        return np.concatenate([self.J @ d, d])

    def missed(self, values: Vector | float) -> Vector:
        """Return how far these values lie beyond the limits."""
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0)

    def targets(self, signs: Vector) -> Vector:
        """Return the limit on which each multiplier presses, or 0."""
        return np.where(signs > 0, self.lower, np.where(signs < 0, self.upper, 0))


class Model(Protocol):
    """It holds B, the quasi-Newton Hessian of the Lagrangian."""

    def solve(self, subproblem: Subproblem, last: Vector) -> tuple[Vector, Vector] | None:
        """Return d and the multipliers, or None if rounding has spoilt B. `last` are the
        multipliers of the step before."""

    def learn(self, s: Vector, y: Vector, is_held: Any) -> None:
        """`is_held` marks the variables that have stayed on a bound."""

    def multiply(self, v: Vector) -> Vector: ...

    def diagonal(self) -> Vector: ...
