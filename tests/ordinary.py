"""Seeded families of ordinary problems in natural units, and a judge that shares no code with
cgcore.

SMALL: bounded fits as in per-pixel work. LARGE: 50 to 5000 variables with a gradient, where a
verification may only cost. BLIND: 40 to 200 variables without a gradient. ROUNDED: SMALL in
float32. Every solver has its default options.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from families import gradient
from scipy.optimize import Bounds, least_squares, minimize
from scipy.special import erf, expit, log_softmax

INF = np.inf


class Task(NamedTuple):
    """The fields of `families.Fit`, then what bounds, size and float32 need."""

    f: Callable
    start: np.ndarray
    truth: np.ndarray | None  # None if there are many minima, and any will do
    relative: float = 0.0  # a fall of f matters once it exceeds relative * |f| + absolute
    absolute: float = 1e-3
    lower: np.ndarray | float = -INF
    upper: np.ndarray | float = INF
    residuals: Callable | None = None
    fg: Callable | None = (
        None  # f and its gradient, in the precision of x; without it, complex steps
    )
    dtype: type = (
        np.float64
    )  # what the solver gets: `fg` computes in it, or else x and the answers are rounded to it


def curve(model, truth, t, noise, guess, bounds, rng):
    """A sum of squares. `guess(y)` is the user's start."""
    truth, (lower, upper) = np.array(truth, float), np.array(bounds, float).T
    y = model(truth, t) + noise * rng.normal(size=len(t))
    start = np.clip(guess(y), lower, upper)
    return Task(
        lambda b: np.sum((model(b, t) - y) ** 2),
        start,
        truth,
        1e-4,
        0,
        lower,
        upper,
        lambda b: model(b, t) - y,
    )


def likelihood(f, start, truth, bounds):
    """A fall of 1e-3 is a move of 0.045 standard errors."""
    lower, upper = np.array(bounds, float).T
    return Task(f, np.clip(start, lower, upper), np.array(truth, float), 0, 1e-3, lower, upper)


def large(fg, start, convex=False, **fields):
    return Task(lambda b: fg(b)[0], start, start if convex else None, 1e-4, 0, fg=fg, **fields)


def tight(fg, x, bounds=None):
    return minimize(
        fg,
        x,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-14, "gtol": 0, "maxiter": 3000, "maxcor": 20},
    )


def features(rng, rows, columns):
    """Standardised and correlated."""
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 5)) @ rng.normal(
        0, 0.5, (5, columns)
    )
    return (X - X.mean(0)) / X.std(0)


# SMALL


def emission_line(rng):
    """Wavelengths in nm. In half the pixels the background is 0, its bound."""
    t, height = np.linspace(652, 661, 90), 10 ** rng.uniform(1, 4)
    truth = [height, rng.uniform(655, 658), rng.uniform(0.2, 0.7), rng.choice([0, 0.2]) * height]
    bounds = [(0, INF), (652, 661), (0.05, 5), (0, INF)]

    def model(b, t):
        return b[0] * np.exp(-(((t - b[1]) / b[2]) ** 2) / 2) + b[3]

    return curve(
        model,
        truth,
        t,
        height / rng.uniform(4, 50),
        lambda y: [y.max(), t[y.argmax()], 1, 0],
        bounds,
        rng,
    )


def open_line(rng):
    """The same, with no upper bounds, and a centre that need only be positive."""
    return emission_line(rng)._replace(lower=np.array([0, 0, 0.05, 0]), upper=np.full(4, INF))


def spot(rng):
    """A molecule on 11 x 11 pixels: position, width, photons and background, by Poisson
    likelihood."""
    edges = np.arange(12) - 0.5

    def mean(b):
        across, down = (
            np.diff(erf((edges - centre) / (np.sqrt(2) * b[2]))) / 2 for centre in b[:2]
        )
        return b[3] * np.outer(down, across) + b[4]

    truth = [
        *rng.uniform(3.5, 6.5, 2),
        rng.uniform(1, 1.8),
        10 ** rng.uniform(2, 4),
        rng.choice([0, 2, 30]),
    ]
    y = rng.poisson(mean(truth))
    bounds = [(0, 10), (0, 10), (0.5, 4), (1, INF), (0.01, INF)]
    return likelihood(
        lambda b: np.sum((m := mean(b)) - y * np.log(m)),
        [5, 5, 1.3, y.sum(), y.min()],
        truth,
        bounds,
    )


def ivim(rng):
    """Diffusion MRI: signal, perfusion fraction, and two coefficients in mm²/s. One start serves
    every voxel."""
    t = np.array([0, 10, 20, 30, 50, 80, 100, 150, 200, 400, 600, 800.0])
    truth = [
        rng.uniform(200, 2000),
        rng.uniform(0.02, 0.3),
        rng.uniform(6e-4, 2e-3),
        rng.uniform(0.01, 0.08),
    ]
    bounds = [(0, INF), (0, 0.7), (0, 0.005), (0.005, 0.2)]

    def model(b, t):
        return b[0] * (b[1] * np.exp(-t * b[3]) + (1 - b[1]) * np.exp(-t * b[2]))

    return curve(
        model,
        truth,
        t,
        truth[0] / rng.uniform(20, 100),
        lambda y: [y[0], 0.1, 1e-3, 0.02],
        bounds,
        rng,
    )


def inversion_recovery(rng):
    """T1 in ms, with an efficiency of at most 1."""
    t = np.array([50, 100, 200, 400, 800, 1600, 3200.0])
    truth = [rng.uniform(300, 3000), rng.uniform(0.95, 1), 10 ** rng.uniform(2.4, 3.6)]

    def model(b, t):
        return b[0] * (1 - 2 * b[1] * np.exp(-t / b[2]))

    return curve(
        model,
        truth,
        t,
        truth[0] / rng.uniform(15, 100),
        lambda y: [abs(y).max(), 1, 1000],
        [(0, INF), (0.5, 1), (1, 5000)],
        rng,
    )


def dose_response(rng):
    """Viability in per cent: floor, top, IC50 in µM, slope. A weak compound never reaches its
    floor."""
    t = np.repeat(30 / 3.0 ** np.arange(10), 2)
    truth = [
        rng.choice([0, 20]),
        rng.uniform(90, 110),
        10 ** rng.uniform(-2, 1.3),
        rng.uniform(0.6, 2.5),
    ]
    bounds = [(0, 100), (50, 150), (1e-4, 1000), (0.1, 5)]
    return curve(
        lambda b, t: b[0] + (b[1] - b[0]) / (1 + (t / b[2]) ** b[3]),
        truth,
        t,
        rng.uniform(2, 8),
        lambda y: [0, 100, 1, 1],
        bounds,
        rng,
    )


def ring_down(rng):
    """Volts, seconds and hertz. The frequency is read off a Fourier transform, and the phase is not
    guessed."""
    t = np.linspace(0, 2e-5, 150)
    truth = [
        10 ** rng.uniform(-2.5, 0),
        rng.uniform(3e-6, 2e-5),
        rng.uniform(2e5, 8e5),
        rng.uniform(-1.5, 1.5),
        0,
    ]
    truth[4] = truth[0] * rng.uniform(-0.5, 0.5)
    bounds = [(0, INF), (1e-7, 1e-3), (0, 3e6), (-np.pi, np.pi), (-INF, INF)]

    def model(b, t):
        return b[0] * np.exp(-t / b[1]) * np.cos(2 * np.pi * b[2] * t + b[3]) + b[4]

    def guess(y):
        return [
            np.ptp(y) / 2,
            1e-5,
            np.fft.rfftfreq(len(t), t[1])[abs(np.fft.rfft(y - y.mean())).argmax()],
            0,
            y.mean(),
        ]

    return curve(model, truth, t, truth[0] / rng.uniform(8, 50), guess, bounds, rng)


# LARGE


def logistic_loss(X, y, ridge):
    def fg(b):
        z = X @ b
        return np.mean(np.logaddexp(0, z) - y * z) + ridge * (b @ b) / 2, X.T @ (
            expit(z) - y
        ) / len(y) + ridge * b

    return fg


def ridge_path(rng, ratios=(1.05, 2)):
    """Logistic regression with 50 to 400 weights, warm from the answer for a larger penalty."""
    n, ridge = int(10 ** rng.uniform(1.7, 2.6)), 10 ** rng.uniform(-4, -1.5)
    X = features(rng, 600, n)
    y = rng.random(600) < expit(X @ rng.normal(0, 2 / np.sqrt(n), n))
    return large(
        logistic_loss(X, y, ridge),
        tight(logistic_loss(X, y, ridge * rng.uniform(*ratios)), np.zeros(n)).x,
        convex=True,
    )


def ridge_tuning(rng):
    """The same in the last steps of a search for the best penalty."""
    return ridge_path(rng, (1.001, 1.02))


def softmax32(rng):
    """Softmax regression with 100 to 5000 weights, computed in float32."""
    columns, ridge = int(10 ** rng.uniform(1, 2.7)), 10 ** rng.uniform(-4, -2)
    X = features(rng, 400, columns).astype(np.float32)
    Y = np.eye(10, dtype=np.float32)[
        (
            X @ rng.normal(0, 2 / np.sqrt(columns), (columns, 10)) + rng.gumbel(size=(400, 10))
        ).argmax(1)
    ]

    def fg(b):
        logs = log_softmax(X @ b.reshape(-1, 10), axis=1)
        return -np.sum(Y * logs) / 400 + ridge * (b @ b) / 2, (
            X.T @ (np.exp(logs) - Y)
        ).ravel() / 400 + ridge * b

    return large(fg, np.zeros(10 * columns), convex=True, dtype=np.float32)


def completion(rng):
    """Half of a matrix as U V', with no penalty: the minima form a manifold. There are 120 to 1500
    variables."""
    m, rank = rng.integers(30, 150), rng.integers(2, 6)
    target = rng.normal(size=(m, rank)) * 0.7 ** np.arange(rank) @ rng.normal(
        size=(rank, m)
    ) + 0.1 * rng.normal(size=(m, m))
    seen = rng.random((m, m)) < 0.5

    def fg(b):
        U, V = b.reshape(2, m, rank)
        R = seen * (U @ V.T - target)
        return np.sum(R**2) / 2, np.r_[R @ V, R.T @ U].ravel()

    return large(fg, rng.normal(0, 0.1, 2 * m * rank))


def cluster(rng):
    """17 to 64 Lennard-Jones atoms from a shaken lattice. Six directions are flat."""
    sites = 1.12 * (np.indices((4, 4, 4)).reshape(3, -1).T - 1.4)
    sites = sites[np.argsort(np.sum(sites**2, axis=1), kind="stable")[: rng.integers(17, 65)]]

    def fg(b):
        p = b.reshape(-1, 3)
        d = p[:, None] - p
        s = 1 / (np.sum(d**2, axis=2) + np.diag(np.full(len(p), INF)))
        return 2 * np.sum(s**6 - s**3), np.einsum("ij,ijk->ik", 24 * s**4 - 48 * s**7, d).ravel()

    return large(fg, (sites + rng.normal(0, 0.08, sites.shape)).ravel())


# BLIND


def league(rng):
    """Poisson goals from each team's attack and defence, 41 to 121 variables. One direction is
    flat."""
    teams = rng.integers(20, 61)
    home, away = np.nonzero(~np.eye(teams, dtype=bool) & (rng.random((teams, teams)) < 19 / teams))
    scorer, keeper, at_home = (
        np.r_[home, away],
        teams + np.r_[away, home],
        np.repeat([1, 0], len(home)),
    )
    y = rng.poisson(
        np.exp(
            (truth := rng.normal(0, 0.25, 2 * teams))[scorer] - truth[keeper] + 0.3 * at_home + 0.1
        )
    )

    def f(b):
        z = b[scorer] - b[keeper] + b[-1] * at_home
        return np.sum(np.exp(z) - y * z)

    def fg(b):
        r = np.exp(b[scorer] - b[keeper] + b[-1] * at_home) - y
        return f(b), np.r_[
            np.bincount(scorer, r, 2 * teams) - np.bincount(keeper, r, 2 * teams), r @ at_home
        ]

    return Task(f, np.zeros(2 * teams + 1), np.r_[truth, 0.3], fg=fg)


def unfolding(rng):
    """A blurred spectrum of 40 to 200 bins, kept smooth and not negative."""
    n, weight = int(10 ** rng.uniform(1.61, 2.3)), 10 ** rng.uniform(-2, 0)
    t = np.linspace(0, 1, n)
    K = np.exp(-((np.subtract.outer(t, t) / 0.03) ** 2) / 2)
    K /= K.sum(1, keepdims=True)
    y = K @ np.exp(-(((t[:, None] - rng.uniform(0.15, 0.85, 3)) / 0.04) ** 2)) @ rng.uniform(
        20, 200, 3
    ) + rng.normal(0, 2, n)
    A, y = np.r_[K, np.sqrt(weight) * np.diff(np.eye(n), 2, axis=0)], np.r_[y, np.zeros(n - 2)]
    start = np.full(n, y[:n].mean())

    def f(b):
        return (r := A @ b - y) @ r

    return Task(f, start, start, 1e-4, 0, lower=0.0, fg=lambda b: (f(b), 2 * (A @ b - y) @ A))


SMALL = emission_line, open_line, spot, ivim, inversion_recovery, dose_response, ring_down
LARGE = ridge_path, ridge_tuning, softmax32, completion, cluster
BLIND = league, unfolding
FAMILIES = SMALL + LARGE + BLIND


# The judge


def box(task):
    return (
        Bounds(task.lower, task.upper) if np.isfinite(np.r_[task.lower, task.upper]).any() else None
    )


def slack(task, f):
    return (task.relative + 10 * float(np.finfo(task.dtype).eps)) * abs(f) + task.absolute


def newton(task, x, steps=100):
    """`families.polish` within bounds. No step moves a variable by more than a tenth of its size or
    of its range."""
    lower, upper = task.lower, task.upper
    x, f = np.clip(x, lower, upper), task.f(np.clip(x, lower, upper))
    usual = np.maximum(abs(task.truth), abs(task.start))
    usual[usual == 0] = 1
    for _ in range(steps):
        size = np.minimum(np.maximum(abs(x), usual), upper - lower)
        g = size * gradient(task.f, x)
        free = ~((x - lower <= 1e-9 * size) & (g > 0) | (upper - x <= 1e-9 * size) & (g < 0))
        inward = np.where(x + 1e-7 * size > upper, -1e-7, 1e-7)
        H = np.array(
            [
                (size * gradient(task.f, x + h * size * e) - g) / h
                for h, e in zip(inward, np.eye(len(x)), strict=False)
            ]
        )
        if not (free.any() and np.isfinite(H).all()):
            break
        w, W = np.linalg.eigh((H + H.T)[free][:, free] / 2)
        V = np.eye(len(x))[:, free] @ W
        moves = [
            -V @ (V.T @ g / (abs(w) + abs(w).max() * damping + 1e-300))
            for damping in (1e-14, 1e-9, 1e-4)
        ]
        moves += [*np.diag(-g / (abs(H.diagonal()) + 1e-300))] + (
            [V[:, 0], -V[:, 0]] if w[0] < 0 else []
        )
        trials = [
            np.clip(x + size * d * t / max(1, 10 * abs(d).max()), lower, upper)
            for d in moves
            for t in (1, 0.3, 0.1, 0.01, 1e-3)
        ]
        values = np.nan_to_num([task.f(z) for z in trials], nan=INF)
        if not values.min() < f - 1e-3 * slack(task, f):
            break
        x, f = trials[values.argmin()], values.min()
    return f


def polish(task, x):
    """The least f that is reached downhill from x. A large problem is nudged off any saddle, and
    gets L-BFGS-B to the limit of float64 and then truncated Newton steps."""
    if task.fg is None:
        return newton(task, x)
    nudged = np.clip(
        x * (1 + 1e-6 * np.random.default_rng(0).normal(size=len(x))), task.lower, task.upper
    )
    near = tight(task.fg, nudged, box(task))
    return min(
        near.fun,
        minimize(
            task.fg, near.x, jac=True, method="TNC", bounds=box(task), options={"maxfun": 100}
        ).fun,
    )


def is_plateau(task, x):
    """f does not depend on some variable, as when a peak has no height or has left the data."""
    return any(
        abs(task.f(x + move) - task.f(x)) <= 1e-12 * abs(task.f(x))
        for move in np.diag(1e-3 * x)
        if move.any()
    )


class Outcome(NamedTuple):
    calls: int
    solved: bool  # at the minimum beside the truth, or at another one
    elsewhere: bool  # solved, at a higher minimum than that beside the truth
    plateau: bool  # elsewhere, and of no use: nothing near is lower, but only because f is flat
    false_success: bool
    false_failure: bool
    gap: float  # the fall that was left, over the fall that matters
    reached: int  # the first call within 1e-9 of the last f; for float32, within 1e-6


def attempt(solver, task, with_gradient, best):
    """`solver(fun, task, jac)` returns an OptimizeResult. `best` is the minimum beside the truth,
    or None."""
    values = []

    def fun(x):
        x = x.astype(task.dtype).astype(task.dtype if task.fg else float)
        f, g = (
            (task.f(x), None)
            if not with_gradient
            else task.fg(x)
            if task.fg
            else (task.f(x), gradient(task.f, x))
        )
        values.append(float(task.dtype(f)))
        return (values[-1], g.astype(task.dtype).astype(float)) if with_gradient else values[-1]

    result = solver(fun, task, with_gradient or None)
    f = task.f(result.x)
    near = best is not None and bool(abs(f - best) <= slack(task, f))
    gap = (f - (best if near else polish(task, result.x))) / slack(task, f)
    solved, last = bool(gap <= 1), result.fun if values else f
    reached = 1 + np.argmax(
        np.array(values or [last])
        <= last + (1e-9 if task.dtype is np.float64 else 1e-6) * abs(last)
    )
    elsewhere, success = (
        solved and best is not None and not near and bool(f > best),
        bool(result.success),
    )
    plateau = elsewhere and task.fg is None and is_plateau(task, result.x)
    return Outcome(
        len(values) or result.calls,
        solved,
        elsewhere,
        plateau,
        success and not solved,
        solved and not success,
        gap,
        reached,
    )


def scalcg(fun, task, jac):
    import cgcore

    return minimize(fun, task.start, jac=jac, bounds=box(task), method=cgcore.scalcg)


def lbfgsb(fun, task, jac):
    return minimize(fun, task.start, jac=jac, bounds=box(task), method="L-BFGS-B")


def trf(fun, task, jac):
    """`least_squares`. Its calls are those of the residuals; an exact Jacobian comes free, as the
    gradient does."""
    calls = []

    def residuals(b):
        calls.append(np.isrealobj(b))
        return task.residuals(b)

    result = least_squares(
        residuals, task.start, "cs" if jac else "2-point", (task.lower, task.upper)
    )
    result.calls = sum(calls)
    return result


def outcomes(solvers, family, modes, seeds):
    """A list of outcomes for each solver and each of `modes`, which say whether there is a
    gradient."""
    runs = {}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for seed in seeds:
            task = family(np.random.default_rng(seed))
            best = None if task.truth is None else polish(task, task.truth)
            for mode in modes:
                for solver in solvers:
                    if solver is not trf or task.residuals:
                        runs.setdefault((mode, solver), []).append(
                            attempt(solver, task, mode, best)
                        )
    return runs


def rounded(family):
    """A small family with x and the answers rounded to float32."""

    def single(rng):
        return family(rng)._replace(dtype=np.float32, residuals=None)

    single.__name__ = family.__name__ + "32"
    return single
