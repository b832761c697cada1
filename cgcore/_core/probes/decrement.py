"""Finds out by evaluations how much decrease is left where the method can go no further."""

import math
from typing import NamedTuple

import numpy as np

from cgcore._core.probes.conjugate import Model
from cgcore._core.probes.noise import measure_noise
from cgcore._core.probes.site import Probes, Neighbourhood
from cgcore._types import Vector

CLEARANCE = 3e3  # the curvature along a probe, in noise levels
WITHIN_NOISE = 5  # noise levels: a decrease that f cannot show
ILLUSORY = 1e-9  # of the fall of f: one that is promised, but that no trial can find
# The least and the most noise levels that this may come to.
PROMISE_BY_VALUES, PROMISE_BY_GRADIENTS = (1e3, 1e5), (WITHIN_NOISE, 100)
SMALL_STEP = 1e-5  # of the size of each variable
TINY = 1e-20  # of the fall of f: a decrement that only a flat minimum has with a longer step
# With a gradient, the method's own model has vouched for x already, and these will do together.
NEGLIGIBLE, MODEST_STEP = 3e-8, 0.1
PARTING = 1e-2  # of their size: how far two equal variables are moved apart
SIGNS = np.array([1, -1])
SHARP = 1e-6  # of the variation of f: with more noise than this, f does not tell where x is
DIVERGED = 0.5  # of f: after such a rise, as without a line search, no estimate can be trusted
SIZE_SHARE = 0.1  # of the size of x, over which that variation is taken
MOST_BY_VALUES = 100  # variables; the model takes n^2 / 2 values
MOST_BY_GRADIENTS = 30  # directions
ROOM = 10**6  # variables times directions, whose vectors are kept
MOST_TRIALS = 8
# A wrong gradient matters if it has cost this share of |f|, but within these shares of its fall.
COSTLY, LEAST_COSTLY, MOST_COSTLY = 0.05, 1e-4, 1e-2


class Finding(NamedTuple):
    noise: float
    """NaN if it was not measured."""
    decrement: float = math.nan
    step: Vector | None = None
    """To a lower point, if one was found."""
    at_minimum: bool = False


class Examiner:
    """What the core calls. It keeps its directions from one point to the next."""

    def __init__(self) -> None:
        self.basis: list[Vector] = []
        """In the user's units."""

    def noise(self, site: Neighbourhood) -> Probes[Finding]:
        return Finding((yield from measure_noise(site)))

    def decrement(self, site: Neighbourhood, measured: float, passes: bool) -> Probes[Finding]:
        """`measured` is the noise level, or NaN if that has yet to be measured here. If the
        gradient test `passes`, a small step is enough."""
        noise = (yield from measure_noise(site)) if math.isnan(measured) else measured
        site.noise = max(site.noise, noise)
        yield from hold_at_bounds(site)
        by_values = site.differenced and site.count(site.lengths) <= MOST_BY_VALUES
        model = yield from (self.model_by_values(site) if by_values else model_by_gradients(site))
        step, decrement = model.newton_step()
        small = site.count(abs(step) > SMALL_STEP * site.sizes) == 0 or decrement < TINY * site.fall
        if not site.differenced and decrement < NEGLIGIBLE * site.fall:
            small = small or site.count(abs(step) > MODEST_STEP * site.sizes) == 0
        if passes and small and site.f - site.least <= 4 * decrement + WITHIN_NOISE * site.noise:
            return Finding(noise, decrement, None, True)
        if decrement > WITHIN_NOISE * site.noise:
            yield from search(site, step, decrement)
        if site.least < site.f - WITHIN_NOISE * site.noise:
            return Finding(noise, max(decrement, site.f - site.least), site.lowest)

        if site.f == 0 <= site.least and site.fall > 0:  # as when no constraint is violated
            return Finding(noise, 0, None, True)
        at_minimum = (
            decrement <= allowed_promise(site, by_values, passes)
            and is_sharp(site, passes)
            and (passes or site.fall >= -DIVERGED * abs(site.f))
            and not model.blocked
            and (not by_values or (yield from is_smooth(model)))
        )
        return Finding(noise, decrement, None, bool(at_minimum))

    def symmetry(self, site: Neighbourhood, i: int, j: int) -> Probes[Finding]:
        """Whether f falls when two equal variables part: then the run has found a saddle."""
        step = np.zeros_like(site.x)
        step[[i, j]] = PARTING * (site.sizes[i] or site.lengths[i] * math.sqrt(site.fall)) * SIGNS
        rise = yield from site.rise(step)
        if not rise < -CLEARANCE * site.noise - site.dot(abs(site.g), abs(step)):
            return Finding(math.nan, 0, None, True)
        yield from search(site, step, 0)
        return Finding(math.nan, site.f - site.least, site.lowest)

    def mismatch(self, site: Neighbourhood) -> Probes[Finding]:
        """Whether a gradient that disagrees with f has still led as near to the minimum as
        matters, going by values alone."""
        noise = yield from measure_noise(site)
        site.noise = max(site.noise, noise)
        costly = np.clip(COSTLY * abs(site.f), LEAST_COSTLY * site.fall, MOST_COSTLY * site.fall)
        if site.total(1) > 1 or len(site.x) > MOST_BY_GRADIENTS or not costly > site.noise:
            return Finding(noise)
        site.noise = max(site.noise, costly / CLEARANCE)  # to look past the ripples of f
        yield from hold_at_bounds(site)
        self.basis = []
        model = yield from self.model_by_values(site)
        decrement = max(model.newton_step()[1], site.f - site.least)
        return Finding(noise, decrement, None, bool(decrement < costly and not model.blocked))

    def model_by_values(self, site: Neighbourhood) -> Probes[Model]:
        model, free = Model(site, CLEARANCE, False), site.lengths > 0
        steps = [step / site.units for step in self.basis]
        if len(steps) != free.sum() or any(step[~free].any() for step in steps):
            steps = [model.first_step(int(i)) for i in np.flatnonzero(free)]
        for step in steps:
            yield from model.add(step)
        self.basis = [axis.step * site.units for axis in model.axes]
        return model


def hold_at_bounds(site: Neighbourhood) -> Probes[None]:
    """Leave out the variables with no room for a probe. If one would gain by moving, the probe
    that moves them all downhill shows it."""
    reach = 4 * math.sqrt(CLEARANCE * site.noise) * site.lengths
    near = np.minimum(site.x - site.lower, site.upper - site.x) < reach
    step = site.clip(np.where(near, -np.sign(site.g) * reach, 0))
    if site.count(step):
        yield from search(site, step, -site.dot(site.g, step) / 2)
    site.lengths = np.where(near, 0, site.lengths)


def model_by_gradients(site: Neighbourhood) -> Probes[Model]:
    """Along the directions of linear conjugate gradients."""
    model, free = Model(site, CLEARANCE, True), site.lengths > 0
    site.g[~free] = 0
    residual, n = site.g, site.count(free)
    for _ in range(min(n, MOST_BY_GRADIENTS)):
        scaled = site.lengths * residual
        norm = math.sqrt(site.dot(scaled, scaled))
        if not 0 < norm < math.inf:
            model.blocked |= not model.axes and site.count(residual) > 0
            break
        known = len(model.axes)
        scaled *= -math.sqrt(model.target) / norm * site.lengths
        yield from model.add(scaled)
        if len(model.axes) == known:
            break
        newest = model.axes[-1]
        assert newest.product is not None
        residual = residual - newest.slope / newest.curvature * newest.product
        model.retire(max(1, ROOM // n))  # the newest is enough, but for rounding
    return model


def search(site: Neighbourhood, step: Vector, promised: float) -> Probes[None]:
    """Look for a lower point along the step. The site keeps the lowest."""
    rise = yield from site.rise(site.clip(step))
    length = 1.0
    for _ in range(MOST_TRIALS):
        if rise < -1.3 * promised * length or (rise < 0 and length > 1):  # there is more to come
            length *= 4
        elif not rise < 0 and promised * length > WITHIN_NOISE * site.noise:
            length /= 4
        else:
            return
        before, rise = rise, (yield from site.rise(site.clip(length * step)))
        if before < 0 and not rise < before:
            return


def allowed_promise(site: Neighbourhood, by_values: bool, passes: bool) -> float:
    """The decrement that may be left when no trial has found it. Beside a wall, or across a level
    valley that curves, a parabola promises what is not there."""
    least, most = PROMISE_BY_VALUES if by_values else PROMISE_BY_GRADIENTS
    illusory = ILLUSORY * site.fall
    return max(least * site.noise, illusory if passes else min(illusory, most * site.noise))


def is_sharp(site: Neighbourhood, passes: bool) -> bool:
    """Whether f varies by enough to tell where x is. A start at 0 that is already the minimum
    shows neither a fall nor a size. If the gradient test holds, the user's units stand in."""
    sizes = np.maximum(site.sizes, 1 / site.units) if passes else site.sizes
    curved = site.total(np.sum((SIZE_SHARE * sizes / site.lengths)[site.lengths > 0] ** 2))
    return site.noise <= SHARP * max(site.fall, curved)


def is_smooth(model: Model) -> Probes[bool]:
    """At a kink, a second difference grows with the step rather than with its square."""
    if not model.axes:
        return True
    for sign in (1, -1):
        step = np.sum([axis.step * sign**k for k, axis in enumerate(model.axes)], axis=0)
        far = yield from model.measure(3 * step)
        if far is None:
            continue
        if far.curvature > 4.5 * sum(axis.curvature for axis in model.axes):
            return True
        near = yield from model.measure(step)  # the curvatures add up only if f is quadratic
        return near is not None and far.curvature > 4.5 * near.curvature > 0
    return True
