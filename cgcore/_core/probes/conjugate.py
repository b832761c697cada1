"""A quadratic model of f, measured along conjugate directions.

Each direction is made conjugate to those before it, and is then stretched until its curvature
stands clear of the noise. A soft direction thus gets a long step of its own, which is what lets
differences resolve a Hessian whose condition number is far beyond 1 / noise.
"""

import math
from typing import NamedTuple

import numpy as np

from cgcore._core.probes.site import Probes, Neighbourhood
from cgcore._types import Vector

WINDOW = 30  # the factor by which a curvature may miss its target
MOST_STRETCH = 1e3  # in one try
MOST_TRIES = 8
FARTHEST = 1e3  # times the size of x: a direction without curvature so far out is flat
CANCELLED = 0.1  # of a curvature: if conjugation leaves less, the direction is measured again
MOST_PASSES = 4


class Axis(NamedTuple):
    """f(x + t step) = f + t slope + t^2 curvature / 2."""

    step: Vector
    slope: float
    curvature: float
    product: Vector | None = None
    """The Hessian times the step, if it was measured by a gradient."""


class Model:
    def __init__(self, site: Neighbourhood, clearance: float, by_gradient: bool) -> None:
        """The curvature of each axis should be `clearance` noise levels."""
        self.site, self.by_gradient = site, by_gradient
        self.target = clearance * site.noise
        self.axes: list[Axis] = []
        """Of clearly positive curvature."""
        self.others: list[Axis] = []
        """Flat, or of negative curvature."""
        self.retired: tuple[Vector | float, float] = 0.0, 0.0
        """The Newton step along the axes that are no longer kept, and its decrease."""
        self.blocked = False
        """Some direction could not be measured: f is not finite along it."""

    def first_step(self, i: int) -> Vector:
        step = np.zeros_like(self.site.x)
        step[i] = math.sqrt(self.target) * self.site.lengths[i]
        return step

    def add(self, step: Vector) -> Probes[None]:
        axis = yield from self.stretch(step)
        for _ in range(MOST_PASSES):
            if axis is None or not self.axes:
                break
            before = axis.curvature
            conjugated = yield from self.conjugate(axis)
            if conjugated is None:
                break
            axis = conjugated
            if axis.curvature >= CANCELLED * before > 0:
                break
            shrinkage = max(abs(axis.curvature), self.site.noise) / self.target
            axis = yield from self.stretch(axis.step / math.sqrt(min(shrinkage, 1)))
            if axis is None or abs(axis.curvature) < self.target / WINDOW:
                break
        if axis is None:
            self.blocked = True
        else:
            clear = axis.curvature >= self.target / WINDOW
            (self.axes if clear else self.others).append(axis)

    def measure(self, step: Vector) -> Probes[Axis | None]:
        site = self.site
        if self.by_gradient:
            step = site.exact(step if site.allows(step) else -step)
            f, g = yield from site.probe(step, True)
            if f == math.inf:
                return None
            y = np.where(site.lengths > 0, g - site.g, 0)
            return Axis(step, site.dot(site.g, step), site.dot(y, step), y)
        step = site.exact(step)
        ahead = yield from site.rise(step)
        behind = (yield from site.rise(-step)) if ahead < math.inf else ahead
        return Axis(step, (ahead - behind) / 2, ahead + behind) if behind < math.inf else None

    def stretch(self, step: Vector) -> Probes[Axis | None]:
        """Measure along the step, at a length that gives the curvature its target. If f is level
        up to a cliff, no length does, and the level part is returned."""
        site, found, level = self.site, None, None
        length, too_short, too_long = 1.0, 0.0, math.inf
        for _ in range(MOST_TRIES):
            axis = yield from self.measure(length * step)
            factor = 1 / WINDOW
            if axis is not None:
                size = abs(axis.curvature)
                if found is None or size >= self.target / WINDOW or too_short < length:
                    found = axis
                if self.target / WINDOW <= size <= self.target * WINDOW:
                    break
                if size < self.target:
                    level = axis
                factor = min(math.sqrt(self.target / size) if size else math.inf, MOST_STRETCH)
                far = site.count(abs(axis.step) > FARTHEST * np.where(site.sizes, site.sizes, 1))
                if factor > 1 and far:
                    break
            too_short, too_long = (length, too_long) if factor > 1 else (too_short, length)
            if too_long < 2 * too_short:
                break
            length *= factor
            if not too_short < length < too_long:
                length = math.sqrt(too_short * too_long)
        if level is not None and found is not None and found.curvature > self.target * WINDOW:
            return level
        return found

    def conjugate(self, axis: Axis) -> Probes[Axis | None]:
        step, slope, curvature, product = axis
        for other in self.axes:
            if other.product is not None and product is not None:
                mixed = self.site.dot(axis.step, other.product)
                product = product - mixed / other.curvature * other.product
            else:
                mixed = yield from self.mixed(axis, other)
                if not math.isfinite(mixed):
                    return None
            share = mixed / other.curvature
            step = step - share * other.step
            slope, curvature = slope - share * other.slope, curvature - share * mixed
        return Axis(step, slope, curvature, product)

    def mixed(self, a: Axis, b: Axis) -> Probes[float]:
        """a'Hb, from one value."""
        for sign in (1, -1):
            rise = yield from self.site.rise(a.step + sign * b.step)
            if rise < math.inf:
                break
        return sign * (rise - a.slope - sign * b.slope - (a.curvature + b.curvature) / 2)

    def retire(self, kept: int) -> None:
        """Give up the vectors of all but the newest axes."""
        self.retired = self.descend(self.axes[:-kept])
        del self.axes[:-kept]

    def descend(self, axes: list[Axis]) -> tuple[Vector | float, float]:
        step, decrease = self.retired
        for axis in axes:
            step = step - axis.slope / axis.curvature * axis.step
            decrease += axis.slope * (axis.slope / axis.curvature) / 2
        return step, decrease

    def newton_step(self) -> tuple[Vector, float]:
        """The step, and the decrease that it promises. Where there is no curvature to end it, it
        goes as far as was measured."""
        along_axes, decrease = self.descend(self.axes)
        step = np.zeros_like(self.site.x) + along_axes
        for axis in self.others:
            gain = abs(axis.slope) - axis.curvature / 2
            if gain > 2 * self.site.noise:
                step -= math.copysign(1, axis.slope) * axis.step
                decrease += gain
        return step, decrease
