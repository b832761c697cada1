"""The point that the learner reviews, and differences of the gradient around it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cgcore._types import Probes, Vector

# Of the median size: a variable that passes through 0 keeps this much.
LEAST_SIZE, LEAST_WEIGHED_SIZE = 1e-2, 0.1


class Iterate:
    """In the scaled variables."""

    def __init__(
        self,
        x: Vector,
        f: float,
        g: Vector,
        lower: Vector | float,
        upper: Vector | float,
        calls: int,
        differenced: bool,
        interrupted: bool,
    ) -> None:
        """`interrupted` says that the method has restarted since the last review."""
        self.x, self.f, self.g, self.lower, self.upper = x, f, g, lower, upper
        self.calls, self.differenced, self.interrupted = calls, differenced, interrupted

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        at_lower, at_upper = self.x <= self.lower, self.x >= self.upper
        return ~(at_lower & (at_upper | (self.g >= 0)) | at_upper & (self.g <= 0))

    @cached_property
    def masked(self) -> Vector:
        return np.where(self.free, self.g, 0)

    @cached_property
    def sizes(self) -> Vector:
        return floored(abs(self.x), LEAST_SIZE)

    def weigh(self, curvature: Vector) -> None:
        """Compare the sizes by their effect on f, now that the curvature is roughly known."""
        weights = np.sqrt(abs(curvature))
        known = floored(abs(self.x) * weights, LEAST_WEIGHED_SIZE) / weights
        self.sizes = np.fmin(known, np.maximum(self.sizes, abs(self.x).max()))

    def steps(self, share: float) -> Vector:
        """That share of each variable's size, on the side that has room. They are exact in x."""
        step = share * self.sizes
        above, below = self.upper - self.x, self.x - self.lower
        step = np.where((step <= above) | (above >= below), step, -step)
        return np.clip(self.x + step, self.lower, self.upper) - self.x

    def change(self, step: Vector) -> Probes[Vector | None]:
        """Of the gradient, or None if f is not finite there. A slope may be infinite on a bound,
        and its change then counts as 0."""
        self.calls += 1
        _, g = yield step, True
        return None if g is None else np.nan_to_num(g - self.g, nan=0, posinf=0, neginf=0)


def floored(sizes: Vector, share: float) -> Vector:
    """The mean stands in if most variables have barely left 0, as ahead of a front."""
    moved = sizes[sizes > 0]
    typical = max(np.median(moved), share * moved.mean()) if moved.size else 1
    return np.maximum(sizes, share * typical)
