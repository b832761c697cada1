"""With default options, the units of x and of f change neither the answer nor the verdict."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import laplace
from scipy.special import expit
from support import CENTRE, START, Convex, Logged, bowl, glm, rosenbrock, value

import cgcore
from cgcore._core.minimizer.state import Learnt

SEEDS = int(os.environ.get("CGCORE_UNIT_SEEDS", 12))
RNG = np.random.default_rng(0)
FEATURES = np.c_[np.ones(80), RNG.normal(size=(80, 3))]
SIGNED = FEATURES * np.sign(FEATURES @ [0.5, 1, -1, 2] + RNG.logistic(size=80))[:, None]
TIMES = np.linspace(0, 4, 25)
DECAY = 3 * np.exp(-1.3 * TIMES) + 0.5 + RNG.normal(0, 0.02, 25)


def logistic(w):
    return np.logaddexp(0, -SIGNED @ w).sum(), -expit(-SIGNED @ w) @ SIGNED


def decay(p):
    e = np.exp(-p[1] * TIMES)
    r = p[0] * e + p[2] - DECAY
    return r @ r, 2 * np.array([e, -p[0] * TIMES * e, 1 + 0 * e]) @ r


PROBLEMS = {
    "bowl": (bowl, np.ones(3)),
    "bowl from 0": (bowl, np.zeros(3)),
    "bowl, partly solved": (bowl, CENTRE * [1, 0, 2]),
    "rosenbrock": (rosenbrock, START),
    "rosenbrock from 0": (rosenbrock, np.zeros(3)),
    "rosenbrock in its valley": (rosenbrock, np.array([0.9, 0.81])),
    "convex": (Convex(8, bend=1), Convex(8).x0),
    "convex from 0": (Convex(20, bend=1), np.zeros(20)),
    "logistic": (logistic, np.zeros(4)),
    "decay": (decay, np.array([2.0, 1.0, 0.2])),
}


def in_units(fg, units, factor):
    def scaled(x):
        f, g = fg(x / units)
        return factor * f, factor * g / units

    return scaled


def solve(name, seed, jac, method=cgcore.scalcg, **options):
    """The result, and its distance from the minimum in the problem's own units."""
    (fg, x0), rng = PROBLEMS[name], np.random.default_rng(seed)
    units = 10 ** rng.uniform(-8, 8, [len(x0), 1, len(x0), 1][seed % 4]) ** (seed % 4 != 3)
    scaled = in_units(fg, units, 10 ** rng.uniform(-8, 8) if seed % 4 else 1)
    result = method(scaled if jac else value(scaled), x0 * units, jac=jac, **options)
    least = cgcore.scalcg(fg, x0, jac=True, gtol=1e-10).x
    return result, abs(result.x / units - least).max()


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_finds_the_same_minimum(name, jac):
    for seed in range(SEEDS):
        result, error = solve(name, seed, jac)
        assert result.success and error < 1e-3, (seed, error, result.message)


@pytest.mark.parametrize("method", [cgcore.scalcg, cgcore.scg])
@pytest.mark.parametrize(
    ("name", "units", "factor"),
    [
        ("rosenbrock from 0", [1e7, 4e5, 1e-7], 5e-4),
        ("rosenbrock from 0", [7e-2, 2e4, 2e-7], 5e-4),
        ("rosenbrock in its valley", [2e7, 2e-5], 2e5),
    ],
)
def test_a_variable_in_tiny_units_that_starts_at_its_own_minimum(name, units, factor, method):
    """Its gradient gives no warning, so a probe of the others' length moves it very far."""
    fg, x0 = PROBLEMS[name]
    result = method(in_units(fg, np.array(units), factor), x0 * units, jac=True)
    assert result.success and abs(result.x / units - 1).max() < 1e-2


@pytest.mark.parametrize("jac", [True, None])
def test_no_method_succeeds_elsewhere(method, jac):
    outcomes = [solve(name, seed, jac, method) for name in PROBLEMS for seed in range(SEEDS // 3)]
    assert all(error < 1e-2 for result, error in outcomes if result.success)
    assert np.mean([result.success for result, _ in outcomes]) > 0.7


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("shape", ["gauss", "lorentz"])
@pytest.mark.parametrize(("centre", "width"), [(5e9, 40), (6.5e-7, 1e-12), (-2.4e6, 0.3)])
def test_a_well_that_is_narrow_beside_x(centre, width, shape, jac):
    def fg(x):
        u = (x - centre) / width
        dip = np.exp(-u * u / 2) if shape == "gauss" else 1 / (1 + u * u / 2)
        return 3 - dip[0], u * dip ** (1 if shape == "gauss" else 2) / width

    for offset in (-1.6, 0.4, 1.9):
        result = cgcore.scalcg(fg if jac else value(fg), [centre + offset * width], jac=jac)
        assert result.success and abs(result.x[0] - centre) < 3e-3 * width, result


@pytest.mark.parametrize("size", [1e-6, 1e3, 1e5, 1e9])
def test_a_regression_on_a_raw_column(size):
    rng = np.random.default_rng(1)
    features = np.c_[np.ones(300), rng.uniform(20, 65, 300), size * rng.lognormal(0, 0.5, 300)]
    outcomes = rng.random(300) < expit(features @ [-3, 0.04, 1 / size])
    best, errors = glm(features, outcomes, expit, lambda m: m * (1 - m))
    result = cgcore.scalcg(
        lambda b: (np.logaddexp(0, features @ b) - outcomes * (features @ b)).sum(), np.zeros(3)
    )
    assert result.success and (abs(result.x - best) < 0.01 * errors).all()


@pytest.mark.parametrize("sigma", [1e-12, 1e-5, 1e7])
def test_a_normal_likelihood_in_any_unit(sigma):
    y = sigma * np.random.default_rng(2).normal(20, 1, 100)

    def f(p):
        return 100 * np.log(p[1]) + (((y - p[0]) / p[1]) ** 2).sum() / 2

    result = cgcore.scalcg(f, [17 * sigma, 4 * sigma])
    assert result.success
    assert_allclose(result.x, [y.mean(), y.std()], atol=1e-4 * sigma, rtol=0)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("epoch", [2e3, 2.46e6, 1.7e9])
def test_a_trend_on_an_uncentred_clock(epoch, jac):
    t = epoch + np.arange(100.0) * (60 if epoch > 1e9 else 0.1)
    y = 12 + 5 * np.linspace(0, 1, 100) + np.random.default_rng(3).normal(0, 0.1, 100)
    line = np.polyval(np.polyfit(t - t.mean(), y, 1), t - t.mean())

    def fg(p):
        r = p[0] + p[1] * t - y
        return r @ r / 100, np.array([r.sum(), r @ t]) / 50

    for x0 in ([0.0, 0.0], [1.0, 1.0], [y.mean(), 0.0]):
        result = cgcore.scalcg(fg if jac else value(fg), x0, jac=jac)
        is_right = abs(result.x[0] + result.x[1] * t - line).max() < 0.01
        assert is_right or not result.success
        assert (is_right and result.success) or epoch > 1e6  # from there on, a failure is fair


def test_x_scale_is_a_change_of_variables(method):
    units = 2.0 ** np.array([-40, 30])
    plain = method(rosenbrock, START, jac=True, gtol=0, maxiter=9, x_scale=1, return_all=True)
    scaled = method(
        lambda x: (rosenbrock(x / units)[0], rosenbrock(x / units)[1] / units),
        START * units,
        **{"jac": True, "gtol": 0, "maxiter": 9, "x_scale": units, "return_all": True},
    )
    assert np.array_equal(np.array(scaled.allvecs) / units, plain.allvecs)
    assert np.array_equal(scaled.jac * units, plain.jac)


@pytest.mark.parametrize("norm", [2, np.inf])
def test_tests_limits_and_history_are_in_the_users_units(norm):
    options = {"gtol": 1e-3, "norm": norm, "max_step": 0.25, "return_all": True, "history": True}
    result = cgcore.scalcg(bowl, np.zeros(3), jac=True, x_scale=[0.1, 3, 20], **options)
    norms = [np.linalg.norm(bowl(x)[1], norm) for x in result.allvecs]
    steps = np.diff(result.allvecs, axis=0)
    assert norms[-1] <= 1e-3 < min(norms[:-1]) and abs(steps).max() <= 0.25 * (1 + 1e-12)
    assert_allclose(result.history.gnorm, norms)
    assert_allclose(result.history.step[1:], np.linalg.norm(steps, axis=1), atol=1e-12)


def test_a_redundant_parameter_takes_no_vast_unit_from_the_start():
    fg, units = Convex(5), np.array([1e-4, 1e-2, 1, 1e2, 1e4])

    def padded(x):
        f, g = fg(x[1:] / units)
        return f, np.r_[1e-16, g / units]

    logged = Logged(padded)
    cgcore.scalcg(logged, np.r_[0, units], jac=True, maxiter=3)
    assert max(abs(point[0]) for point in logged.points) < 1


def grid_with_a_source(width, mass):
    t = np.linspace(-1, 1, 81)
    source = np.exp(-(t[:, None] ** 2 + t**2) / width)

    def fg(x):
        product = mass * x - laplace(x, mode="constant")
        return np.sum(x * (product / 2 - source)), product - source

    return fg, 0 * source


@pytest.mark.parametrize("mass", [1, 0.01])
@pytest.mark.parametrize("width", [1e-6, 1e-2])
def test_variables_far_from_a_source_are_not_taken_for_badly_scaled(width, mass):
    """Their values and gradients stay tiny for the whole run, but their units are the same."""
    fg, x0 = grid_with_a_source(width, mass)
    solver = cgcore.Solver(x0)
    result = solver.solve(fg, jac=True)
    units = Learnt(solver._run.driver.minimizer).vector("units", 0)
    assert result.success and (units == 1).all()
    assert result.nfev - result.nit < 30  # which probes that had to grow would take by themselves


@pytest.mark.parametrize(("width", "mass"), [(1e-6, 1), (1e-2, 1), (1e-6, 0.01)])
def test_variables_far_from_a_source_cost_few_calls(width, mass):
    """With a wide source and a small mass, the number of iterations depends on rounding."""
    fg, x0 = grid_with_a_source(width, mass)
    result, plain = (cgcore.scalcg(fg, x0, jac=True, gtol=gtol) for gtol in (None, 1e-5))
    assert result.success and result.nfev <= 1.1 * plain.nfev + 15
