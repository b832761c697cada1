"""The default scalcg on short vectors: its matrix, and the same bits by every way in."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from support import (
    Convex,
    Logged,
    as_c_function,
    assert_parallel,
    assert_same_run,
    bfgs,
    iterates,
    random_box,
    rosenbrock,
)

import cgcore
from cgcore._run import assembly

SIZES = 1, 2, 4, 5, 8, 9, 17, 33, 48


def inverse_hessian(fg, points):
    """The BFGS update of theta I by every pair, made conjugate and with Biggs's factor."""
    pairs, n = [], points.shape[1]
    for old, new in pairwise(points):
        (f0, g0), (f1, g1) = fg(old), fg(new)
        s, y = new - old, g1 - g0
        biggs = np.clip(1 - 6 * (f1 - f0 - s @ (g0 + g1) / 2) / (s @ y), 1 / 4, 4)
        theta = np.linalg.norm(s) / np.linalg.norm(y) / biggs
        if pairs:
            s0, y0, _ = pairs[-1]
            both = (s @ y) * (s0 @ y0)
            if 0 < (s @ y0) * (s0 @ y) / both < 1 and (s @ y0 - s0 @ y) ** 2 < 1e-2 * both:
                s, y = s - s @ y0 / (s0 @ y0) * s0, y - s0 @ y / (s0 @ y0) * y0
        pairs.append((s, y, biggs))
    return bfgs(theta * np.eye(n), *((s, biggs * y) for s, y, biggs in pairs))


@pytest.mark.parametrize("bend", [0, 1])
@pytest.mark.parametrize("n", [7, 8, 9, 17, 33, 48])
def test_directions_are_those_of_the_formula(n, bend, level):
    fg = Convex(n, seed=n, bend=bend)
    points, _ = iterates(cgcore.scalcg, fg, fg.x0, 6)
    for k in range(1, 6):
        step = -inverse_hessian(fg, points[: k + 1]) @ fg(points[k])[1]
        assert_parallel(points[k + 1] - points[k], step, 1e-6)


@pytest.mark.parametrize("is_bounded", [False, True])
@pytest.mark.parametrize("gtol", [None, 1e-6])
@pytest.mark.parametrize("n", SIZES)
def test_every_way_in_gives_the_same_bits(n, gtol, is_bounded, level):
    rng = np.random.default_rng(n)
    fg, x0 = rosenbrock if n > 1 else Convex(1, bend=1), rng.uniform(-1, 1, n)
    options = {"gtol": gtol, "bounds": Bounds(*random_box(rng, n)) if is_bounded else None}
    plain = cgcore.scalcg(fg, x0, jac=True, **options)
    assert plain.success
    assert_same_run(plain, cgcore.scalcg(fg, x0, jac=True, callback=lambda x: None, **options))
    assert_same_run(plain, cgcore.scalcg(as_c_function(fg), x0, **options))
    solver = cgcore.Solver(x0, **options)
    while not solver.done:
        solver.tell(*fg(solver.ask()))
    assert_same_run(plain, solver.result)
    batch = cgcore.solve_many(fg, [x0 / 2, x0], jac=True, **options)
    assert np.array_equal(batch.x[1], plain.x) and batch.nfev[1] == plain.nfev


def test_the_kept_matrix_serves_hess_inv_and_a_warm_start():
    fg = Convex(6, condition=1e3)
    solver = cgcore.Solver(fg.x0, hess_inv="memory", gtol=1e-9)
    cold = solver.solve(fg, jac=True)
    assert np.linalg.cond(cold.hess_inv.todense() @ fg.matrix) < 30
    solver.reset(fg.x0, keep_memory=True)
    warm = solver.solve(fg, jac=True)
    assert warm.nfev < cold.nfev
    assert_allclose(warm.x, cold.x, atol=1e-8)


@pytest.mark.parametrize("n", [2, 7, 20, 48])
@pytest.mark.parametrize("bounds", [None, (-0.3, 0.8)])
def test_the_short_path_takes_the_steps_of_the_loop(n, bounds, monkeypatch):
    def points(seed):
        fg = Logged(Convex(n, seed, bend=1.0))
        result = cgcore.scalcg(fg, fg.fg.x0, jac=True, bounds=bounds and [bounds] * n, gtol=1e-6)
        assert result.success
        return np.array(fg.points[:10]), result.fun

    short = [points(seed) for seed in range(10)]
    monkeypatch.setattr(assembly, "is_plain", lambda settings: False)
    for seed, (first_points, f) in enumerate(short):
        expected_points, expected_f = points(seed)
        assert_allclose(first_points, expected_points, atol=1e-7)
        assert f == pytest.approx(expected_f, rel=1e-9)
