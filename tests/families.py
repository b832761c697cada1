"""Seeded families of small fits, and a judge of their results that shares no code with cgcore.

A single case can be mended by a special case; a rate over a family cannot. Each objective
is analytic, so complex steps give its exact gradient.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SEEDS = range(12)
SAMPLING = 1e-6  # the relative noise that is drawn afresh


class Fit(NamedTuple):
    f: Callable
    start: np.ndarray
    truth: np.ndarray  # lies in the basin of the minimum that the user wants
    relative: float = 0.0  # a fall of f matters once it exceeds relative * f + absolute
    absolute: float = 1e-4


def squares(model, truth, t, noise, start, rng):
    truth = np.array(truth, float)
    y = model(truth, t) + noise * rng.normal(size=len(t))
    return Fit(lambda b: np.sum((model(b, t) - y) ** 2), np.array(start, float), truth, 1e-4, 0)


def within(factor, truth, rng):
    return np.array(truth) * factor ** rng.uniform(-1, 1, len(truth))


def polynomial(rng):
    n = rng.integers(4, 9)
    return squares(
        np.polyval,
        rng.normal(0, 2, n),
        np.linspace(0, 1, 40),
        10 ** rng.uniform(-6, -3),
        np.zeros(n),
        rng,
    )


def exponentials(b, t):
    return np.exp(-np.outer(t, b[1::2])) @ b[::2]


def decays(rng):
    truth = within(1.3, [0.4, 1, 1, 3.5, 0.8, 8], rng)
    return squares(exponentials, truth, np.linspace(0, 2, 50), 1e-5, within(1.6, truth, rng), rng)


def equal_decays(rng):
    return squares(
        exponentials, within(1.5, [3, 0.5, 2, 3], rng), np.linspace(0, 5, 50), 0.01, np.ones(4), rng
    )


def power_law(rng):
    truth = within(1.3, [1500, 12, -1.1], rng)
    return squares(
        lambda b, t: b[0] * (b[1] + t) ** b[2],
        truth,
        np.linspace(2, 30, 60),
        1e-3,
        within(1.5, truth, rng),
        rng,
    )


def peak(rng):
    """The height is guessed as 1."""
    truth = [10 ** rng.uniform(1, 3), rng.uniform(13, 17), rng.uniform(1, 2)]
    start = [1, truth[1] + rng.uniform(-1.5, 1.5), 1]
    return squares(
        lambda b, t: b[0] * np.exp(-(((t - b[1]) / b[2]) ** 2) / 2),
        truth,
        np.linspace(9, 21, 60),
        0.02 * truth[0],
        start,
        rng,
    )


def growth(rng):
    """So is this one."""
    truth = [10 ** rng.uniform(1, 3), rng.uniform(0.5, 1), rng.uniform(7, 12)]
    return squares(
        lambda b, t: b[0] * (1 + np.tanh(b[1] * (t - b[2]) / 2)) / 2,
        truth,
        np.linspace(0, 20, 40),
        0.02 * truth[0],
        [1, 0.5, 8],
        rng,
    )


def raw_poisson(rng):
    """Columns in their own units."""
    units = 10 ** rng.uniform(-2, 4, rng.integers(3, 16))
    X = np.c_[np.ones(300), rng.normal(1, 0.3, (300, len(units))) * units]
    truth = np.r_[1, rng.normal(0, 0.2, len(units)) / units]
    y = rng.poisson(np.exp(X @ truth))
    return Fit(lambda b: np.sum(np.exp(X @ b) - y * (X @ b)), np.zeros(len(truth)), truth)


def scatter(rng):
    """A deviation enters by its square, so f is level at 0."""
    error = rng.uniform(0.2, 0.5, 60)
    y = np.hypot(error, 0.35) * rng.normal(size=60)
    return Fit(
        lambda b: np.sum(np.log(error**2 + b[0] ** 2) + y**2 / (error**2 + b[0] ** 2)) / 2,
        np.ones(1),
        np.array([0.35]),
    )


def empty_factor(rng):
    """The second of two factors starts at 0. There are 10 to 48 variables."""
    truth = rng.normal(size=(rng.integers(5, 25), 2))
    noise = 0.01 * rng.normal(size=(len(truth),) * 2)
    target, start = (
        truth @ truth.T + noise + noise.T,
        np.c_[rng.uniform(0.5, 1, len(truth)), np.zeros(len(truth))],
    )
    return Fit(
        lambda b: np.sum((b.reshape(-1, 2) @ b.reshape(-1, 2).T - target) ** 2),
        start.ravel(),
        truth.ravel(),
        1e-4,
        0,
    )


def barrier(rng):
    cost, weight = rng.normal(0, 3, 3), 10 ** rng.uniform(-4, -2)

    def f(b):
        return cost @ b - weight * np.log(1 - b @ b) if (b @ b).real < 1 else np.inf

    norm = np.linalg.norm(cost)
    return Fit(
        f,
        rng.uniform(-0.5, 0.5, 3),
        -cost * (np.hypot(weight, norm) - weight) / norm**2,
        0,
        1e-3 * weight,
    )


def gaussian_process(rng):
    """In logarithms, from 0. Like most such code, it raises far from the answer."""
    t, size = np.sort(rng.uniform(0, 10, 25))[:, None], 10 ** rng.uniform(-2, 1)
    y = size * (np.sin(t[:, 0]) + 0.1 * rng.normal(size=25))

    def f(b):
        K = np.exp(b[0] - (t - t.T) ** 2 / np.exp(2 * b[1]) / 2) + np.exp(b[2]) * np.eye(25)
        root = np.linalg.cholesky(K.real)
        turn = np.trace(np.linalg.solve(K.real, K.imag)) / 2
        return (
            np.log(np.diag(root)).sum()
            + y @ np.linalg.solve(K, y) / 2
            + (1j * turn if np.iscomplexobj(b) else 0)
        )

    return Fit(f, np.zeros(3), np.array([2 * np.log(size), 0.5, 2 * np.log(size / 10)]))


FAMILIES = (
    polynomial,
    decays,
    equal_decays,
    power_law,
    peak,
    growth,
    raw_poisson,
    scatter,
    empty_factor,
    barrier,
    gaussian_process,
)


def gradient(f, x):
    return np.array([np.imag(f(x + 1e-40j * e)) for e in np.eye(len(x))]) / 1e-40


def polish(fit, x, steps=60):
    """The least f that damped Newton steps reach from x, also along negative curvature. No step
    moves a variable by more than a tenth of its size, so they stay in the basin."""

    def value(z):
        try:
            return np.nan_to_num(fit.f(z), nan=np.inf, posinf=np.inf)
        except np.linalg.LinAlgError:
            return np.inf

    f, size = value(x), np.maximum(abs(x), abs(fit.truth))
    for _ in range(steps):
        try:
            g = size * gradient(fit.f, x)
            H = (
                size
                * np.array(
                    [gradient(fit.f, x + h) - gradient(fit.f, x - h) for h in np.diag(1e-6 * size)]
                )
                / 2e-6
            )
            w, V = np.linalg.eigh((H + H.T) / 2)
        except np.linalg.LinAlgError:
            break
        moves = [
            -V @ (V.T @ g / (abs(w) + abs(w).max() * damping + 1e-300))
            for damping in (1e-14, 1e-9, 1e-4)
        ]
        moves += [V[:, 0], -V[:, 0]] if w[0] < 0 else []
        trials = [
            x + size * d * t / max(1, 10 * abs(d).max())
            for d in moves
            for t in (1, 0.3, 0.1, 0.01, 1e-3)
        ]
        lowest = min(trials, key=value)
        if not value(lowest) < f - 1e-3 * (fit.relative * f + fit.absolute):
            break
        x, f = lowest, value(lowest)
    return f


class Outcome(NamedTuple):
    calls: int
    solved: bool  # as low as the minimum beside the truth
    false_success: bool  # where the polish goes lower
    false_failure: bool  # where it is solved
    raised: bool


def exact(f, g, rng):
    return f, g


def single(f, g, rng):
    return np.float32(f), np.float32(g)


def sampled(f, g, rng):
    return f * (1 + SAMPLING * rng.normal()), g * (1 + SAMPLING * rng.normal(size=np.shape(g)))


def noise_at(fit, x, arithmetic, rng):
    """Of f. In float32 that includes the rounding of x."""
    if arithmetic is not single:
        return SAMPLING * abs(fit.f(x)) * (arithmetic is sampled)
    nearby = [fit.f(x * (1 + 6e-8 * rng.uniform(-1, 1, len(x)))) for _ in range(8)]
    return max(1e-7 * abs(fit.f(x)), np.std(nearby))


@functools.cache
def posed(family, seed):
    """The fit and its minimum, which takes longer to find than most solvers do."""
    fit = family(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return fit, polish(fit, fit.truth)


def attempt(solver, fit, least, with_gradient, unit=1.0, arithmetic=exact):
    """`solver(fun, x0, jac)` gets f times `unit`. A result may be off by ten times the noise."""
    calls, rng = 0, np.random.default_rng(0)

    def fun(x):
        nonlocal calls
        calls += 1
        x = np.asarray(x, np.float32 if arithmetic is single else float).astype(float)
        g = unit * gradient(fit.f, x) if with_gradient else 0
        f, g = arithmetic(unit * fit.f(x), g, rng)
        return (f, g) if with_gradient else f

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            result = solver(fun, fit.start.copy(), with_gradient or None)
            x = np.array(result.x, float)
            f = fit.f(x)
            slack = fit.relative * f + fit.absolute + 10 * noise_at(fit, x, arithmetic, rng)
        except np.linalg.LinAlgError:
            return Outcome(calls, False, False, False, True)
        solved = bool(f <= least + slack)
        wrong = result.success and not solved and not f <= polish(fit, x) + slack
    return Outcome(calls, solved, bool(wrong), solved and not result.success, False)


def outcomes(solver, family, with_gradient, seeds=SEEDS, arithmetic=exact):
    """One seed in three has f in small units, and one in large."""
    return [
        attempt(solver, *posed(family, seed), with_gradient, (1, 1e-8, 1e8)[seed % 3], arithmetic)
        for seed in seeds
    ]
