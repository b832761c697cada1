"""The problem collection against published values and against differences."""

import itertools
import pickle

import numpy as np
import pytest

import cgcore
from cgcore.problems import get, names

GRIDS = ("torsion", "bearing", "design", "combustion")

START_VALUES = [
    ("trigonometric", {}, 915880.852861),
    ("trigonometric", {"start": "lin"}, 8.32083195e-5),
    ("rosenbrock", {}, 24.2 * 500),
    ("perturbed_quadratic", {}, 1000 * 1001 / 8 + 1000**2 / 400),
    ("raydan1", {}, (np.e - 1) * 1000 * 1001 / 20),
    ("tridiagonal1", {}, 2 * 999),
    ("three_exponentials", {}, 7.5675771621 * 500),
    ("psc1", {}, 87.6761 * 999),
    ("powell", {}, 215 * 250),
    ("powell", {"start": "lin"}, 95 * 250),
    ("maratos", {}, 5.94 * 500),
    ("wood", {}, 19192 * 250),
    ("beale", {}, 14.203125 * 500),
    ("beale", {"start": "pan"}, 14.203125 * 500),
    ("cubic", {}, 749.0384 * 500),
    ("cantrell", {}, 1.2661825113 * 250),
    ("oren_spedicato", {}, 500500**2),
    ("nondiagonal", {}, 404 * 999),
    ("wolfe", {}, 252),
    ("tridia", {}, 500499),
    ("matrix_square_root", {"n": 100}, 212.7162186176),
    ("bdqrtic", {}, 226 * 996),
    ("eg2", {}, 999.5 * np.sin(1)),
    ("power", {}, 500500),
]
APPLICATIONS = [
    ("torsion", {"nx": 4, "ny": 3}, -0.34375, 0.5696051264),
    ("bearing", {"nx": 4, "ny": 3}, 6.84973325767, 9.943460507),
    ("design", {"nx": 4, "ny": 3}, 0.0162576163511, 0.4296319132),
    ("combustion", {"nx": 4, "ny": 3}, -0.0647597832115, 0.1197956952),
    ("ginzburg_landau", {}, 1.28457396547e-4, 0.001551260125),
    ("ginzburg_landau", {"temperature": 5}, -1.66185777935e-4, 0.002536498622),
    ("lennard_jones", {}, -4442.34872215, 83.95861948),
]


@pytest.mark.parametrize(("name", "parameters", "f"), START_VALUES)
def test_values_at_the_start(name, parameters, f):
    p = get(name, **parameters)
    assert p.fg(p.x0)[0] == pytest.approx(f, rel=1e-9)


@pytest.mark.parametrize(("name", "parameters", "f", "norm"), APPLICATIONS)
def test_applications_at_the_start(name, parameters, f, norm):
    p = get(name, **parameters)
    value, g = p.fg(p.x0)
    assert (value, np.linalg.norm(g)) == pytest.approx((f, norm), rel=1e-9)


@pytest.mark.parametrize("name", names())
def test_gradients(name):
    sizes = [{"nx": 4, "ny": 3}, {"nx": 1, "ny": 2}] if name.endswith(GRIDS) else [{"n": 36}]
    for p in (get(name, **size) for size in sizes):
        x = p.x0 + 0.03 * np.random.default_rng(0).standard_normal(p.x0.size)
        g = p.fg(x)[1]
        differences = [(p.fg(x + h)[0] - p.fg(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(x.size)]
        np.testing.assert_allclose(g, differences, atol=1e-7 * np.abs(g).max())


ELSEWHERE = {"eg2", "lennard_jones", "ginzburg_landau", "bounded_torsion", "bounded_bearing"}


@pytest.mark.parametrize("name", sorted({*names()} - ELSEWHERE))
def test_known_minima_are_reached(name):
    p = get(name, **({"nx": 4, "ny": 3} if name in GRIDS else {"n": 100}))
    result = cgcore.scalcg(p.fg, p.x0, jac=True, gtol=1e-8)
    local = 1e-5 if name == "trigonometric" else 0  # it has shallow local minima
    assert result.fun == pytest.approx(p.f_min, abs=1e-8 + local)


def test_minima_that_need_another_start():
    golden = (1 + 5**0.5) / 2
    corners = [(0, a, b * golden) for a, b in itertools.product((1, -1), repeat=2)]
    shell = np.array([np.roll(c, k) for c in corners for k in range(3)]) / np.hypot(1, golden)
    p = get("lennard_jones", n=39)
    assert cgcore.scalcg(p.fg, np.append(shell, [0, 0, 0]), jac=True).fun == pytest.approx(p.f_min)
    p = get("eg2", n=3)
    assert p.fg(np.array([1.941800356, 1.941800356, (1.5 * np.pi) ** 0.5]))[0] == pytest.approx(
        p.f_min
    )
    p = get("ginzburg_landau", temperature=5)
    assert cgcore.scalcg(p.fg, p.x0, jac=True).fun == pytest.approx(p.f_min, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "parameters", "rule"),
    [
        ("rosenbrock", {"n": 3}, "multiple of 2"),
        ("wood", {"n": 6}, "multiple of 4"),
        ("bdqrtic", {"n": 4}, "at least 5"),
        ("power", {"n": 2.5}, "integer"),
        ("matrix_square_root", {"n": 10}, "perfect square"),
        ("lennard_jones", {"n": 10}, "multiple of 3"),
        ("torsion", {"nx": 0}, "nx must be an integer of at least 1"),
        ("torsion", {"n": 4}, "it takes nx, ny, c"),
        ("beale", {"start": "lin"}, "start must be one of"),
        ("rosenbrok", {}, "name must be one of"),
    ],
)
def test_invalid_requests_state_the_rule(name, parameters, rule):
    with pytest.raises((TypeError, ValueError), match=rule):
        get(name, **parameters)


def test_a_problem_can_be_pickled():
    problem = cgcore.problems.get("bounded_torsion", nx=4, ny=3)
    twin = pickle.loads(pickle.dumps(problem))
    assert twin.fg(twin.x0)[0] == problem.fg(problem.x0)[0] and twin.name == problem.name
