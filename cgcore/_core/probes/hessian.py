"""The inverse of the Hessian at a point, by central differences.

The differences are taken along the columns of a basis B, which gives M = B'HB, and then the inverse
is B M^-1 B'. B starts as a step for each variable. If M is too ill-conditioned for the error of its
entries, as with strongly correlated parameters, B is turned to its eigenvectors, the soft ones are
stretched, and M is measured again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.linalg.blas import dgemm

from cgcore._core.probes.neighbourhood import Neighbourhood, Probes
from cgcore._types import Vector

LEAST_CLEARANCE, MOST_CLEARANCE = 3e3, 1e6  # the curvature along a step, in noise levels
GRADIENT_SHARE = 1e-2  # of that curvature, which is enough for differences of gradients
WINDOW = 10  # the factor by which a curvature may miss its target
MOST_STRETCH = 1e3  # of a step, in one try
MOST_TRIES = 8
FIRST_STEP, LEAST_STEP = 1e-6, 1e-10  # of the size of a variable
FINEST = 1e-9  # the least error assumed for an entry of M, relative to its diagonal
RESOLVED = 300  # errors, that the least eigenvalue has to exceed
MOST_ROUNDS = 4
FAR_ROUNDING = 10  # epsilons of f, for each multiple of the size of x
# Changes of a curvature at twice the step: one of no concern, and one that a parabola may explain
ACCURATE, QUADRATIC = 1e-2, 0.1
MOST_REMEASURED = 30  # axes


class Inverse(NamedTuple):
    matrix: Vector
    """In the user's units, with zeros for the variables on a bound."""
    fault: str | None = None
    """Why the Hessian is not positive definite."""
    error: float = 0.0
    """The likely relative error of a standard error."""


def invert_hessian(site: Neighbourhood) -> Probes[Inverse]:
    free = np.flatnonzero((site.lower < site.x) & (site.x < site.upper))
    matrix = np.zeros((len(site.x), len(site.x)))
    if len(free) == 0:
        return Inverse(matrix)
    block, fault, error = yield from Stencil(site, free).invert()
    matrix[np.ix_(free, free)] = site.units[free, None] * block * site.units[free]
    return Inverse(matrix, fault, error)


class Stencil:
    """Differences among the free variables. Every vector here has an entry for each of those."""

    def __init__(self, site: Neighbourhood, free: NDArray[np.intp]) -> None:
        self.site, self.free, self.by_gradient = site, free, not site.differenced
        self.x = site.x[free]
        self.below, self.above = site.lower[free] - self.x, site.upper[free] - self.x
        self.longest = (self.above - self.below) / 5
        """So that two steps fit on each side of some centre."""
        self.sizes = np.where(site.sizes[free] > 0, site.sizes[free], 1)
        self.centre, self.rise_at_centre = np.zeros(len(free)), 0.0
        self.least_target = 0.0

    def invert(self) -> Probes[Inverse]:
        target = self.choose_target()
        basis = np.zeros((len(self.x), len(self.x)))
        for i in range(len(self.x)):
            basis[i, i] = yield from self.choose_step(i, target)
        inverse = np.full_like(basis, np.nan)
        fault = "could not be measured, since f is not finite close to x"
        best: Inverse | None = None
        for round_number in range(MOST_ROUNDS):
            basis = (self.x[:, None] + basis) - self.x[:, None]
            products = yield from self.measure(basis)
            if not np.isfinite(products).all():
                basis /= WINDOW
                continue
            diagonal = np.maximum(abs(np.diag(products)), self.site.noise)
            norms = np.sqrt(diagonal)
            products /= np.outer(norms, norms)
            error = 2 * self.site.noise / diagonal.min()
            if self.by_gradient:
                error = abs(products - products.T).max() + (diagonal.min() <= self.site.noise)
            error = FINEST + error * math.sqrt(len(basis))
            values, vectors = eigh((products + products.T) / 2)
            axes = dgemm(1.0, basis / norms, vectors)
            sizes = np.maximum(abs(values), min(error, 1 / RESOLVED))
            inverse = dgemm(1.0, axes / np.copysign(sizes, values), axes, trans_b=True)
            inverse, fault = (inverse + inverse.T) / 2, "is singular"
            basis = axes * np.sqrt(max(target, np.median(diagonal)) / sizes)
            basis /= np.maximum(1, (abs(basis) / self.longest[:, None]).max(axis=0))
            if values[0] < -RESOLVED * error:
                return Inverse(inverse, "has a negative eigenvalue")
            if values[0] > RESOLVED * error:
                stretches = np.nanmedian(basis / axes, axis=0)
                change = yield from self.remeasure(basis, values * stretches**2)
                found = Inverse(inverse, None, (change + error / values[0]) / 2)
                if best is None or found.error < best.error:
                    best = found
                # An axis that was resolved at once is no flat one, but its step may be too long.
                if (
                    change < ACCURATE
                    or (round_number and change > QUADRATIC)
                    or target < WINDOW**2 * self.least_target
                ):
                    break
                target, basis = target / WINDOW**2, basis / WINDOW
        if best is not None and best.error < QUADRATIC:
            return best
        return Inverse(inverse, fault)

    def choose_target(self) -> float:
        """The curvature that a step should have: far above the noise of f, and far below its
        variation."""
        site = self.site
        clearance = math.sqrt(max(abs(site.f), site.fall)) / math.sqrt(site.noise) / 10
        clearance = min(max(clearance, LEAST_CLEARANCE), MOST_CLEARANCE)
        level = site.noise * (GRADIENT_SHARE if self.by_gradient else 1)
        self.least_target = LEAST_CLEARANCE * level
        return clearance * level

    def choose_step(self, i: int, target: float) -> Probes[float]:
        least = LEAST_STEP * max(abs(self.x[i]), FIRST_STEP * self.sizes[i])
        h, most = FIRST_STEP * self.sizes[i], self.longest[i]
        if self.site.curvatures[self.free[i]] > 0:
            h = math.sqrt(target / self.site.curvatures[self.free[i]])
        h, step = min(max(h, least), most), np.zeros_like(self.x)
        for _ in range(MOST_TRIES):
            step[i] = h
            curvature = abs((yield from self.curvature(step)))
            if target / WINDOW <= curvature <= target * WINDOW:
                break
            if curvature < math.inf:
                better = h * min(
                    math.sqrt(target / curvature) if curvature else math.inf, MOST_STRETCH
                )
            else:
                better = most = h / WINDOW
            if curvature > target:
                most = min(most, h / 2)
            better = min(max(better, least), most)
            if better == h or better < least < h / 2:
                break
            h = better
            if h <= least and curvature < math.inf:
                break
        return float(h)

    def remeasure(self, basis: Vector, curvatures: Vector) -> Probes[float]:
        """The largest relative change of the curvature along the softest axes, at another length.
        It shows the errors of truncation and of noise, and a direction in which f is quartic."""
        changes = []
        for step, expected in zip(basis.T[:MOST_REMEASURED], curvatures, strict=False):
            factor = 0.5 if (abs(2 * step) > self.longest).any() else 2
            changes.append(
                abs((yield from self.curvature(factor * step)) / factor**2 / expected - 1)
            )
        return float(np.nan_to_num(np.max(changes), nan=np.inf))

    # Evaluations

    def evaluate(self, step: Vector) -> Probes[tuple[float, Vector]]:
        """The rise of f from x, and the gradient if it is used; both NaN if f is not finite."""
        whole = np.zeros_like(self.site.x)
        whole[self.free] = np.clip(self.centre + step, self.below, self.above)
        f, g = (yield whole, self.by_gradient) if np.isfinite(whole).all() else (math.inf, None)
        if f == math.inf:
            return math.nan, np.full_like(step, np.nan)
        # Far along a flat direction the terms of f grow and cancel, and their rounding errors would
        # pass for a curvature. Near x this is below the rounding of f itself.
        rounding = (
            FAR_ROUNDING * self.site.epsilon * abs(step / self.sizes).max() * abs(self.site.f)
        )
        rise = f - self.site.f
        gradient = step if g is None or not self.by_gradient else g[self.free]
        return np.float64(rise * (abs(rise) >= rounding)), gradient

    def make_room(self, reach: Vector) -> Probes[None]:
        """Beside a bound, move the centre inward rather than shorten the steps."""
        centre = np.clip(0, self.below + reach, self.above - reach)
        if (centre != self.centre).any():
            self.centre, self.rise_at_centre = centre, 0.0
            if centre.any() and not self.by_gradient:
                self.rise_at_centre, _ = yield from self.evaluate(np.zeros_like(centre))

    def across(self, step: Vector) -> Probes[tuple[float, Vector]]:
        """step'H step by values, and H step by gradients."""
        ahead, g_ahead = yield from self.evaluate(step)
        behind, g_behind = yield from self.evaluate(-step)
        return ahead + behind - 2 * self.rise_at_centre, (g_ahead - g_behind) / 2

    def curvature(self, step: Vector) -> Probes[float]:
        yield from self.make_room(2 * abs(step))
        second, product = yield from self.across(step)
        return float(step @ product) if self.by_gradient else second

    def measure(self, basis: Vector) -> Probes[Vector]:
        """B'HB."""
        yield from self.make_room(2.4 * abs(basis).max(axis=1))
        products = np.empty_like(basis)
        for i, step in enumerate(basis.T):
            second, product = yield from self.across(step)
            if self.by_gradient:
                products[:, i] = product
                continue
            products[i, i] = second
            for j in range(i):
                both, _ = yield from self.across(step + basis[:, j])
                products[i, j] = products[j, i] = (both - second - products[j, j]) / 2
        return dgemm(1.0, basis, products, trans_a=True) if self.by_gradient else products
