"""Each direction rule against a plain NumPy statement of it, with no restart to hide behind."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Convex, Logged, assert_parallel, iterates

import cgcore

COUNT = 7
LOOSE = {"line_search": "strong-wolfe", "c2": 0.3}  # inexact, so that the formulas differ


def follow(method, formula, tolerance=1e-8, precond=None, fg=None, **options):
    """Run `formula` along the method's own iterates and compare the directions."""
    fg = fg or Convex(12, seed=3, bend=0.4)
    matrix = np.eye(12) if precond is None else precond
    if precond is not None:
        options["precond"] = precond
    xs, result = iterates(method, fg, fg.x0, COUNT, **options)
    assert result.nrestart == 0
    v = SimpleNamespace(d=-matrix @ fg(xs[0])[1], theta=1.0, P=matrix)
    for k in range(1, COUNT):
        (v.f0, v.g0), (v.f, v.g), v.s = fg(xs[k - 1]), fg(xs[k]), xs[k] - xs[k - 1]
        v.y, v.a, v.G = v.g - v.g0, v.s @ v.d / (v.d @ v.d), fg.hessian(xs[k])
        v.d = formula(v)
        assert_parallel(xs[k + 1] - xs[k], v.d, tolerance)


def fr(v):
    return v.g @ v.P @ v.g / (v.g0 @ v.P @ v.g0)


def prp(v):
    return v.g @ v.P @ v.y / (v.g0 @ v.P @ v.g0)


BETAS = {
    "fr": fr,
    "prp": prp,
    "prp+": lambda v: max(prp(v), 0),
    "fr-prp": lambda v: np.clip(prp(v), -fr(v), fr(v)),
    "hs": lambda v: v.g @ v.P @ v.y / (v.d @ v.y),
    "dy": lambda v: v.g @ v.P @ v.g / (v.d @ v.y),
    "dai-liao": lambda v: v.g @ (v.P @ v.y - 0.7 * v.s) / (v.d @ v.y),
    "steepest": lambda v: 0,
}
PRECONDS = pytest.mark.parametrize("precond", [None, Convex(12, 9, condition=3).matrix / 9])


@PRECONDS
@pytest.mark.parametrize("beta", BETAS)
def test_cg(beta, precond):
    def formula(v):
        return -v.P @ v.g + BETAS[beta](v) * v.d

    follow(cgcore.cg, formula, precond=precond, beta=beta, t=0.7, **LOOSE)


@pytest.mark.parametrize("beta", ["prp+", "fr-prp"])
def test_the_clamps_of_prp_come_into_play(beta):
    bound = []

    def formula(v):
        bound.append(BETAS[beta](v) != prp(v))
        return -v.g + BETAS[beta](v) * v.d

    follow(cgcore.cg, formula, fg=Convex(12, 1, condition=2, bend=30), beta=beta, **LOOSE)
    assert any(bound)


@PRECONDS
def test_hager_zhang(precond):
    def formula(v):
        dy = v.d @ v.y
        beta = (v.P @ v.y - 2 * v.d * (v.y @ v.P @ v.y) / dy) @ v.g / dy
        floor = -1 / (np.linalg.norm(v.d) * min(0.01, np.sqrt(v.g0 @ v.P @ v.g0)))
        return -v.P @ v.g + max(beta, floor) * v.d

    follow(cgcore.hager_zhang, formula, precond=precond)


THETAS = {
    "spectral": lambda v: v.s @ v.s / (v.y @ v.s),
    "anticipative": lambda v: v.s @ v.s / (2 * (v.f - v.f0 - v.g0 @ v.s)),
    "none": lambda v: 1.0,
}


def spectral(beta, scaling):
    def formula(v):
        theta, old = scaling(v), v.a * v.theta * (v.g0 @ v.g0)
        v.theta = theta
        betas = {
            "perry": (theta * v.y - v.s) @ v.g / (v.y @ v.s),
            "prp": theta * (v.y @ v.g) / old,
            "fr": theta * (v.g @ v.g) / old,
        }
        return -theta * v.g + betas[beta] * v.s

    return formula


@pytest.mark.parametrize("scaling", THETAS)
@pytest.mark.parametrize("beta", ["perry", "prp", "fr"])
def test_scg(beta, scaling):
    follow(cgcore.scg, spectral(beta, THETAS[scaling]), beta=beta, scaling=scaling, **LOOSE)


@pytest.mark.parametrize("epsilon", [0, 0.4, 1])
@pytest.mark.parametrize("beta", ["perry", "fr"])
def test_nscg(beta, epsilon):
    formula = spectral(beta, lambda v: v.s @ v.s / (v.s @ v.s + epsilon * (v.s @ v.y)))
    follow(cgcore.nscg, formula, beta=beta, epsilon=epsilon, **LOOSE)


@pytest.mark.parametrize("beta", ["hs", "prp"])
def test_ecg(beta):
    class Lifted(Convex):  # keeps f in (0, pi), where rho is positive
        def __call__(self, x):
            f, g = super().__call__(x)
            return 1 + f / 100, g / 100

    def formula(v):
        m, w = v.a * (v.g0 @ v.d) / 2, np.cos(v.f) - np.cos(v.f0)
        rho = np.sin(v.f) / np.sin(v.f0) * (m * np.sin(v.f0) / w) ** 2
        assert rho > 0 and abs(rho - 1) > 1e-5
        z = rho * v.g - v.g0
        return -v.g + v.g @ z / (v.d @ z if beta == "hs" else v.g0 @ v.g0) * v.d

    follow(cgcore.ecg, formula, fg=Lifted(12, 3, bend=0.4), beta=beta, **LOOSE)


def test_hu_storey():
    def formula(v):
        basis = np.column_stack([v.g, v.d])
        return -basis @ np.linalg.solve(basis.T @ v.G @ basis, basis.T @ v.g)

    follow(cgcore.hu_storey, formula, 1e-6)


@pytest.mark.parametrize("variant", [1, 2])
def test_mcg(variant):
    def formula(v):
        p, product = v.d, v.G @ v.d if variant == 1 else v.y / v.a
        d = -v.g + (v.g @ product) / (p @ product) * p
        return -(v.g @ p) / (p @ product) * p - (v.g @ d) / (d @ v.G @ d) * d

    follow(cgcore.mcg, formula, 1e-5, variant=variant)


@pytest.mark.parametrize("step", ["bb1", "bb2"])
@pytest.mark.parametrize("method", [cgcore.bb, cgcore.gbb])
def test_barzilai_borwein(method, step):
    fg = Convex(12, seed=3, bend=0.4)
    xs, _ = iterates(method, fg, fg.x0, COUNT, step=step)
    for k in range(1, COUNT):
        g, s = fg(xs[k])[1], xs[k] - xs[k - 1]
        y = g - fg(xs[k - 1])[1]
        length = s @ s / (s @ y) if step == "bb1" else s @ y / (y @ y)
        assert_allclose(xs[k + 1], xs[k] - length * g, atol=1e-12)


@pytest.mark.parametrize("window", [0, 3, 10])
def test_gbb_rises_only_below_its_window(window):
    fg = Convex(30, condition=1000)
    f = [fg(x)[0] for x in iterates(cgcore.gbb, fg, fg.x0, 80, window=window)[0]]
    assert all(f[k] < max(f[max(0, k - window - 1) : k]) for k in range(1, 81))
    assert (np.diff(f) > 0).any() == (window > 0)


@pytest.mark.parametrize("method", [cgcore.cg, cgcore.ecg, cgcore.hager_zhang, cgcore.hu_storey])
def test_periodic_restarts(method):
    fg = Convex(12, seed=3)
    xs, result = iterates(method, fg, fg.x0, 10, restart_every=3)
    assert result.nrestart == 3
    for k in (3, 6, 9):
        assert_parallel(xs[k + 1] - xs[k], -fg(xs[k])[1])


@pytest.mark.parametrize("trial_step", ["unit", "previous"])
def test_first_trials(trial_step):
    convex = Convex(12, seed=3, bend=0.4)
    fg = Logged(convex)
    options = {"preset": "paper", "trial_step": trial_step, "beta": "perry", "history": True}
    xs, result = iterates(cgcore.nscg, fg, convex.x0, 5, **options)
    for k in range(1, 5):
        g, s = convex(xs[k])[1], xs[k] - xs[k - 1]
        y = g - convex(xs[k - 1])[1]
        theta = s @ s / (s @ s + s @ y)
        d = -theta * g + (theta * y - s) @ g / (y @ s) * s
        step = 1 if trial_step == "unit" else np.linalg.norm(s) / np.linalg.norm(d)
        assert_allclose(fg.points[result.history.nfev[k]], xs[k] + step * d, atol=1e-10)
