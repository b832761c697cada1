"""The point that a procedure examines, and its evaluations around it."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cgcore._types import Vector

FAR_ROUNDING = 10 * np.finfo(float).eps  # of f, for each multiple of the size of x

T = TypeVar("T")
Probes = Generator[tuple[Vector, bool], tuple[float, Any], T]
"""Yields (displacement, wants_gradient), is sent (f, gradient), and returns a T."""


@dataclass
class Neighbourhood:
    """In the scaled variables. The vectors are this rank's slices."""

    x: Vector
    f: float
    g: Vector
    units: Vector
    sizes: Vector
    lengths: Vector
    """Roughly 1 / sqrt(curvature) for each variable; 0 for one that is fixed."""
    lower: Vector
    upper: Vector
    noise: float
    """The noise level of f."""
    fall: float
    """Of f, since the start."""
    differenced: bool
    total: Callable[[float], float]
    """The sum over all ranks."""
    least: float = math.inf
    """The lowest f among the probes."""
    lowest: Vector | None = None
    """Its displacement."""

    def dot(self, u: Vector, v: Vector) -> float:
        return np.float64(self.total(float(u @ v)))  # which divides by 0 without raising

    def count(self, mask: Any) -> int:
        return int(self.total(float(np.count_nonzero(mask))))

    def exact(self, step: Vector) -> Vector:
        """The step, rounded so that x + step is exact."""
        return (self.x + step) - self.x

    def clip(self, step: Vector) -> Vector:
        return np.clip(step, self.lower - self.x, self.upper - self.x)

    def allows(self, step: Vector) -> bool:
        return self.count(~((self.clip(step) == step) & np.isfinite(self.x + step))) == 0

    def far_rounding(self, step: Vector) -> float:
        """Far along a flat direction the terms of f grow and cancel, and their rounding errors
        would pass for a slope or a curvature. Near x this is below the rounding of f itself."""
        lengths = np.where(self.lengths > 0, self.lengths, np.inf)
        step, sizes = step / lengths, self.sizes / lengths
        reach = np.sqrt(self.dot(step, step) / max(self.dot(sizes, sizes), np.float64(abs(self.f))))
        return float(FAR_ROUNDING * reach * abs(self.f)) if reach < math.inf else 0

    def probe(self, step: Vector, wants_gradient: bool) -> Probes[tuple[float, Any]]:
        """Outside the box, f counts as infinite."""
        if not self.allows(step):
            return math.inf, None
        f, g = yield step, wants_gradient
        if abs(f - self.f) < self.far_rounding(step):
            f = self.f
        if f < self.least:
            self.least, self.lowest = f, step
        return f, g

    def rise(self, step: Vector) -> Probes[float]:
        f, _ = yield from self.probe(step, False)
        return np.float64(f - self.f)
