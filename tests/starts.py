"""Seeded families in which the start says little of the answer, each with a known minimum.

Every family returns a `Case`. Its least f comes from a formulation in natural units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize


class Case(NamedTuple):
    fg: Callable
    start: np.ndarray
    limit: float  # A success above this f is false.
    options: tuple = ()  # These are pairs of a name and a value.


def raw_times(rng):
    """A line or a parabola on timestamps, or up to a cubic on calendar years."""
    if rng.random() < 0.6:
        origin = rng.choice([1.7e9, 1.7e12, 1.7e15])
        span, degree = origin * 10 ** rng.uniform(-6.5, -1.5), rng.choice([1, 1, 2])
    else:
        origin, span, degree = rng.uniform(1900, 2000), rng.uniform(10, 100), rng.integers(1, 4)
    u = np.linspace(0, 1, 50)
    y = 20 + np.polyval(rng.normal(0, 5, degree + 1), u) + 0.2 * rng.normal(size=50)
    V = np.vander(origin + span * u, degree + 1)

    def fg(p):
        r = V @ p - y
        return r @ r, 2 * r @ V

    least = np.sum((np.polyval(np.polyfit(u, y, degree), u) - y) ** 2)
    return Case(fg, np.full(degree + 1, rng.choice([0.0, 1.0])), 1.001 * least)


def from_zero(rng):
    """Some variables start at 0, and end between 1e6 and 1e15. The others start near their ends."""
    n = rng.choice([2, 3, 5, 8, 20, 60], p=[0.25, 0.25, 0.2, 0.15, 0.1, 0.05])
    is_far = rng.random(n) < 0.4
    is_far[rng.integers(n)] = True
    ends = 10 ** np.where(is_far | (rng.random() < 0.4), rng.uniform(6, 15, n), rng.normal(size=n))
    ends *= rng.choice([-1, 1], n) if rng.random() < 0.5 else 1
    A = np.eye(n) + rng.choice([0, 0.3]) * rng.normal(size=(n, n)) / np.sqrt(n)
    least, is_robust = rng.choice([0.0, 1.0]), rng.random() < 0.5

    def fg(x):
        r = A @ (x / ends - 1)
        root = np.sqrt(1 + r * r) if is_robust else np.ones(n)
        return least + np.sum(r * r / (1 + root)), r / root @ A / ends

    options = (("bounds", Bounds(0, np.inf)),) if ends.min() > 0 and rng.random() < 0.4 else ()
    return Case(fg, np.where(is_far, 0, ends * rng.uniform(0.5, 1.5, n)), least + 1e-5, options)


def rough_tolerance(rng):
    """A convex f of 30 to 200 bounded variables in mixed units, with `fatol`."""
    n, fatol = int(30 * (200 / 30) ** rng.random()), 10 ** rng.uniform(-4, -2)
    centres, units = rng.normal(size=n), 10 ** rng.uniform(-2, 2, n)
    lower = np.where(rng.random(n) < 0.6, rng.normal(size=n) / 2 - 0.3, -np.inf)
    upper = np.where(rng.random(n) < 0.6, np.maximum(lower, 0) + rng.uniform(0.1, 2, n), np.inf)

    def natural(u):
        z, d = u - centres, u[1:] - u[:-1]
        g = 4 * z * z * z
        g[1:] += 2 * d
        g[:-1] -= 2 * d
        return (z * z) @ (z * z) + d @ d, g

    def fg(x):
        f, g = natural(x / units)
        return f, g / units

    start, tight = 3 * rng.normal(size=n), {"ftol": 0, "gtol": 1e-9}
    least = minimize(natural, start, jac=True, bounds=Bounds(lower, upper), options=tight).fun
    options = ("bounds", Bounds(lower * units, upper * units)), ("fatol", fatol)
    return Case(fg, start * units, least + 3 * fatol, options)


FAMILIES = raw_times, from_zero, rough_tolerance


def attempt(method, case, with_gradient, start=None):
    fun = case.fg if with_gradient else lambda x: case.fg(x)[0]
    start = case.start if start is None else start
    with np.errstate(all="ignore"):
        return method(fun, start, jac=with_gradient or None, **dict(case.options))
