"""Seeded injection of NaN, inf, noise, wrong gradients and exceptions.

CGCORE_FAULT_SOLVES sets the number of solves. A failure names its seed.
"""

import os

import numpy as np
import pytest
from scipy.optimize import Bounds
from support import METHODS, Convex, Logged, masked, random_box, rosenbrock

import cgcore

SOLVES = int(os.environ.get("CGCORE_FAULT_SOLVES", 3000))
FAULTS = ("none", "value", "gradient", "region", "noise", "wrong", "exception", "garbage")
CONVEX = [Convex(n, n, bend=1) for n in range(1, 8)]


class Injected(Exception):
    pass


class Faulty:
    """Records each answer that it gives, since a point may get different ones."""

    def __init__(self, rng):
        self.rng, self.kind = rng, FAULTS[rng.integers(len(FAULTS))]
        self.n = rng.integers(1, 8)
        self.clean = rosenbrock if self.n > 1 and rng.random() < 0.4 else CONVEX[self.n - 1]
        self.scale = 10.0 ** rng.choice([0, 0, -60, 60])
        self.rate, self.size = rng.choice([0.02, 0.2, 0.7]), 10.0 ** rng.integers(-12, 1)
        self.bad, self.error = rng.choice([np.nan, np.inf, -np.inf]), Injected()
        self.twist = rng.choice([-1, 0, 1, 1, 3], self.n)
        self.answers, self.calls = [], 0

    def __call__(self, x):
        rng, (f, g) = self.rng, self.clean(x)
        strikes = rng.random() < self.rate
        self.calls += 1
        assert self.calls < 200_000, "the run does not end"
        if self.kind == "exception" and strikes:
            raise self.error
        if (self.kind == "value" and strikes) or (self.kind == "region" and x[0] > 0.3):
            f = self.bad
        elif self.kind == "gradient" and strikes:
            g[rng.integers(self.n)] = self.bad
        elif self.kind == "noise":
            f, g = f + self.size * rng.normal(), g + self.size * rng.normal(size=self.n)
        elif self.kind == "wrong":
            g *= self.twist
        elif self.kind == "garbage" and strikes:
            f, *g = rng.normal(size=self.n + 1) * 10.0 ** rng.integers(-300, 240, self.n + 1)
        self.answers.append((x.copy(), self.scale * f, self.scale * np.array(g)))
        return self.answers[-1][1:]


def random_options(rng, method, scale):
    options = {"gtol": scale * rng.choice([1e-5, 1e-9, 0]), "maxiter": rng.choice([3, 30, 150])}
    choices = {
        "preset": ["paper"],
        "maxfun": range(1, 80),
        "norm": [1, 2],
        "max_step": [0.3],
        "trial_step": ["unit", "previous"],
        "history": [True],
    }
    if method is not cgcore.bb:
        choices["line_search"] = ["wolfe", "strong-wolfe", "approximate-wolfe", "exact"]
    if method is cgcore.scalcg:
        choices |= {"memory": [1, 2, 3, 5], "restart": ["angle"], "scaling": ["anticipative"]}
    if method in (cgcore.scalcg, cgcore.cg, cgcore.hager_zhang):
        choices["precond"] = [lambda g: g / 3]
    for name, values in choices.items():
        if rng.random() < 0.2:
            options[name] = values[rng.integers(len(values))]
    return options


def in_range(g):
    """Beyond this range, an entry may underflow or overflow in the scaled variables."""
    return np.where(abs(g) < 1e-260, 0, np.clip(g, -1e260, 1e260))


def check_one(seed, bounded=False):
    rng = np.random.default_rng(seed)
    method, fg = METHODS[0 if bounded else seed % len(METHODS)], Faulty(rng)
    options, x0 = random_options(rng, method, fg.scale), rng.normal(size=fg.n)
    if seed // len(METHODS) % 10 != 1:  # long runs take most of the time, so one in ten has them
        options["maxiter"] = min(options["maxiter"], 8)
    form = rng.choice(["combined", "separate", "differences"], p=[0.6, 0.25, 0.15])
    fun = fg if form == "combined" else lambda x: fg(x)[0]
    jac = {"combined": True, "separate": lambda x: fg(x)[1], "differences": None}[form]
    lower, upper = random_box(rng, fg.n) if bounded else (-np.inf, np.inf)
    if bounded:
        options |= {"bounds": Bounds(lower, upper), "maxiter": rng.choice([8, 60])}
    if rng.random() < 0.3 and "preset" not in options:
        del options["gtol"]
    try:
        r = method(fun, x0, jac=jac, **options)
    except Injected as error:
        assert error is fg.error
        return

    assert all(
        np.isfinite(x).all() and (lower <= x).all() and (x <= upper).all() for x, _, _ in fg.answers
    )
    assert r.nit <= options["maxiter"] and r.nfev <= options.get("maxfun", np.inf)
    assert fg.calls == r.nfev + (r.njev if form == "separate" else 0)
    assert np.isfinite(r.x).all() and r.message and r.success == (r.status == 0)
    here = [(f, g) for x, f, g in fg.answers if np.array_equal(x, r.x)]
    assert any(np.array_equal(f, r.fun, equal_nan=True) for f, _ in here)
    if r.reason is cgcore.Reason.NOT_FINITE and r.nit == 0 and (bounded or np.array_equal(r.x, x0)):
        return
    assert np.isfinite(r.fun)
    free = masked(r.jac, r.x, lower, upper)
    if form != "differences":
        assert np.isfinite(free).all()
        assert any(np.array_equal(in_range(g), in_range(r.jac), equal_nan=True) for _, g in here)
    if r.reason is cgcore.Reason.GTOL:
        paper = "preset" in options
        relative = paper and method.__name__ in ("cg", "hu_storey", "bb", "gbb")
        two = paper and method.__name__ in ("scg", "nscg", "ecg", "mcg")
        threshold = options.get("gtol", 1e-5) * (1 + abs(r.fun) if relative else 1)
        largest = np.abs(free).max() or 1
        norm = largest * np.linalg.norm(free / largest, options.get("norm", 2 if two else np.inf))
        assert norm <= threshold * (1 + 1e-12)
    elif not r.success:
        assert r.fun <= fg.answers[0][1] or bounded  # which may have to leave a singular start
        if form == "combined" and method not in (cgcore.mcg, cgcore.hu_storey):  # no probes
            finite = [(x, f, g) for x, f, g in fg.answers if np.isfinite([f, *x]).all()]
            # Past this size, the gradient may overflow in the scaled variables.
            sound = [f for x, f, g in finite if abs(g).max() < 1e260]
            assert r.fun <= min(sound, default=np.inf) + 3e-14 * abs(r.fun)


@pytest.mark.parametrize("first", range(len(METHODS)), ids=lambda i: METHODS[i].__name__)
def test_guarantees_hold_under_faults(first):
    for seed in range(first, SOLVES, len(METHODS)):
        try:
            check_one(seed)
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error


def test_guarantees_hold_within_bounds():
    for seed in range(SOLVES // 3):
        try:
            check_one(seed, bounded=True)
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error


def test_a_sound_trial_counts_even_if_its_direction_overflows_when_squared():
    fg = Logged(lambda x: (-x[0] / 1e170, np.array([-1e-170])))
    result = cgcore.scalcg(
        fg, [1e170], jac=True, gtol=0, maxiter=1, precond=lambda g: g * 1e170 * 1e169
    )
    assert abs(fg.points[1] - fg.points[0])[0] > 1e155  # whose square is inf
    assert result.fun == min(fg.values) < fg.values[0]


@pytest.mark.parametrize("bounds", [None, [(-9, 9)]])
def test_a_lower_trial_counts_even_if_its_slope_overflows(bounds):
    fg = Logged(lambda x: (0.0, np.array([-1e100])) if x[0] == 1 else (-1.0, np.array([1e250])))
    result = cgcore.scalcg(fg, [1.0], jac=True, bounds=bounds, gtol=1e-5, maxfun=2)
    assert result.reason is cgcore.Reason.MAXFUN and fg.values == [0, -1]
    assert (result.fun, result.jac[0], result.x[0]) == (-1, 1e250, fg.points[1][0])


@pytest.mark.parametrize("bounds", [None, [(-1, 1)] * 2])
def test_differences_at_the_edge_of_the_domain_come_to_an_end(bounds):
    f = Logged(lambda x: (x[1] - 0.5) ** 2 - x[0] if x[0] <= 0.3 else np.nan)
    result = cgcore.scalcg(f, [0.3, 0.0], bounds=bounds)
    assert np.isnan(f.values[1:5]).any()  # the first differences have crossed the edge
    assert not result.success and result.nfev < 2000 and result.fun < f.values[0]


def test_an_uphill_direction_proposes_no_point_to_a_preset():
    """Wild values turn a direction of this run uphill. A preset has no sizes to judge a step by."""
    check_one(10476, bounded=True)


@pytest.mark.parametrize("seed", [18818, 26266])
def test_a_direction_that_has_overflowed_spoils_no_restart(seed):
    """In these runs, a vanishing step with a noisy gradient fills the matrix with NaN."""
    check_one(seed, bounded=True)
