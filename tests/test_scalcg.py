"""SCALCG's directions against dense BFGS matrices, and its counts against the paper."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from support import Convex, Logged, assert_parallel, bfgs, iterates

import cgcore

GRIDS = ["torsion", "bearing", "design", "combustion"]
ANDREI = {"spectral": [284, 567, 801, 408], "anticipative": [338, 620, 815, 348]}


def learnt_diagonal(steps, changes, typical):
    """From all the pairs so far, as docs/methods.md states it. Return the next `typical` too."""
    count = len(steps)
    weights = 0.9 ** np.arange(count)[::-1] / np.einsum("ij,ij->i", steps, changes)
    S, Y, prior = weights @ steps**2, weights @ changes**2, 3 * 0.9**count / count
    H = np.sqrt((S / S.mean() + prior) / (Y / Y.mean() + prior))
    return H / H.clip(typical / 1.4, typical * 1.4), np.sqrt(H.sum() / (1 / H).sum())


def end_curvature(fg, start, end):
    """Of the cubic through both ends of a step, as a share of its mean; 1 if it bends little."""
    (f0, g0), (f, g), s = fg(start), fg(end), end - start
    cubic = CubicHermiteSpline([0, 1], [f0, f], [g0 @ s, g @ s])
    share = cubic(1, 2) / ((g - g0) @ s)
    bends = abs(share - 1) >= 0.3 and abs(f - f0 - (g0 + g) @ s / 2) > 0.01 * abs(g0 @ s)
    return np.clip(share, 0.1, 10) if bends and f - f0 >= g0 @ s else 1


def conjugated(pair, older):
    """Vlcek and Luksan's correction, where both pairs agree on the Hessian."""
    (s, y), (s0, y0) = pair, older
    alpha, beta = s @ y0 / (s0 @ y0), s0 @ y / (s0 @ y0)
    corrected = s - alpha * s0, y - beta * y0
    agree = (s @ y0 - s0 @ y) ** 2 < 0.01 * (s @ y) * (s0 @ y0) and alpha * beta > 0
    return corrected if agree and np.dot(*corrected) > 0.01 * (s @ y) else pair


@pytest.mark.parametrize("restart", ["powell", "angle"])
@pytest.mark.parametrize("scaling", ["spectral", "anticipative"])
def test_published_directions(scaling, restart, level):
    kinds = []
    for seed in range(8):
        fg = Convex(9 + seed, seed, bend=0.5)
        options = {"preset": "paper", "scaling": scaling, "restart": restart}
        xs, result = iterates(cgcore.scalcg, fg, fg.x0, 12, **options)
        held, restarts = None, 0
        for k in range(1, 12):
            (f0, g0), (f, g), s = fg(xs[k - 1]), fg(xs[k]), xs[k] - xs[k - 1]
            y = g - g0
            theta = s @ s / (y @ s if scaling == "spectral" else 2 * (f - f0 - g0 @ s))
            fires = held is None or (restart == "powell" and abs(g @ g0) >= 0.2 * (g @ g))
            if fires:
                held = bfgs(theta * np.eye(len(s)), (s, y))
            assert_parallel(xs[k + 1] - xs[k], -(held if fires else bfgs(held, (s, y))) @ g)
            kinds.append(fires)
            restarts += fires
        assert result.nrestart == restarts
    assert set(kinds) == {True, False}


@pytest.mark.parametrize(("sideways", "fires"), [(300.0, False), (3000.0, True)])
def test_the_angle_test_judges_the_new_direction(sideways, fires):
    """Two exact searches, so a test of the old direction would fire in both cases. The second
    meets a gradient across the plane of the first two, and the cosine is about 1 / `sideways`."""
    gradients = np.array([[-1.0, 0, 0], [0, 1, 0], [0, 0, sideways]])
    solver = cgcore.Solver(np.zeros(3), preset="paper", scaling="spectral", restart="angle")
    xs = []
    for f, g in zip([0, -0.5, -1], gradients, strict=True):
        xs.append(solver.ask())
        solver.tell(f, g)
    (s0, s), (y0, y), g = np.diff(xs, axis=0), np.diff(gradients, axis=0), gradients[-1]
    normal = -bfgs(s0 @ s0 / (y0 @ s0) * np.eye(3), (s0, y0), (s, y)) @ g
    restart = -bfgs(s @ s / (y @ s) * np.eye(3), (s, y)) @ g
    assert (normal @ g > -1e-3 * np.linalg.norm(normal) * np.linalg.norm(g)) == fires
    assert_parallel(solver.ask() - xs[-1], restart if fires else normal, 1e-10)
    solver.tell(-1e9, np.zeros(3))
    assert solver.result.nrestart == 1 + fires


@pytest.mark.parametrize("memory", [2, 3, 4, 7])
@pytest.mark.parametrize("metric", ["diagonal", "precond"])
def test_restart_steps_apply_the_newest_pairs(memory, metric, level):
    used, bent, changed = set(), set(), set()
    for seed in range(6):
        fg = Convex(11 + seed, seed, bend=50)
        fg.matrix += np.diag(np.geomspace(1, 10**seed, len(fg.x0)))
        n, pairs, merit, typical = len(fg.x0), [], 0, 1
        diagonal, precond = np.ones(n), np.linalg.inv(fg.matrix + 30 * np.eye(n))
        options = {"precond": precond} if metric == "precond" else {}
        xs, _ = iterates(cgcore.scalcg, fg, fg.x0, 12, memory=memory, predict=False, **options)
        for k in range(1, 12):
            g, s = fg(xs[k])[1], xs[k] - xs[k - 1]
            y = g - fg(xs[k - 1])[1]
            curvature = end_curvature(fg, xs[k - 1], xs[k])
            pair = s / curvature, y
            pairs.append(conjugated(pair, pairs[-1]) if pairs and memory > 2 else pair)
            misfit = (y @ (diagonal * y)) * (s @ (s / diagonal))
            merit += 0.1 * (np.log((y @ y) * (s @ s) / misfit) * (k > 1) - merit)
            so_far = np.diff([(x, fg(x)[1]) for x in xs[: k + 1]], axis=0)
            diagonal, typical = learnt_diagonal(so_far[:, 0], so_far[:, 1], typical)
            start = options.get("precond", np.diag(diagonal) if merit >= 0.2 else np.eye(n))
            start = start * (y @ s) / (y @ start @ y)
            tolerance = 1e-7 if options else 1e-5  # The diagonal's sums are float32.
            assert_parallel(xs[k + 1] - xs[k], -bfgs(start, *pairs[-memory:]) @ g, tolerance)
            used.add(merit >= 0.2)
            bent.add(curvature != 1)
            changed.add(pairs[-1] is not pair)
    assert used == bent == {True, False} and (True in changed) == (memory > 2)


@pytest.mark.parametrize("bounds", [None, [(-50, 50)] * 12])
def test_conjugated_pairs_keep_the_last_two_secant_equations(bounds):
    fg, options = Convex(12), {"predict": False, "hess_inv": "memory", "bounds": bounds}
    inverse = cgcore.scalcg(fg, fg.x0, jac=True, maxiter=8, gtol=0, **options).hess_inv
    s, y = inverse.sk[-3:-1], inverse.yk[-3:-1]
    np.testing.assert_allclose(y, s @ fg.matrix, atol=1e-12)
    assert abs(s[0] @ y[1]) < 1e-9 * np.sqrt((s[0] @ y[0]) * (s[1] @ y[1]))


def test_a_default_memory_grows_and_a_given_one_does_not():
    fg = Convex(40, condition=1e4)
    options = {"jac": True, "predict": False, "hess_inv": "memory", "maxiter": 70, "gtol": 0}
    depths = [cgcore.scalcg(fg, fg.x0, memory=m, **options).hess_inv.n_corrs for m in (None, 17)]
    assert depths[0] > 30 and depths[1] == 17


@pytest.mark.parametrize("precond", [None, np.linspace(0.01, 0.02, 60)])
@pytest.mark.parametrize("memory", [1, 2, 3, 6])
def test_predicted_steps_are_conjugate_and_cost_one_evaluation(memory, precond):
    """Line i is searched from the exact minimum of line i - 1, which is never evaluated."""
    quadratic = Convex(60, condition=100)
    fg = Logged(quadratic)
    xs, _ = iterates(
        cgcore.scalcg, fg, quadratic.x0, 25, memory=memory, precond=precond, scaling="spectral"
    )
    assert np.array_equal(fg.points[-12:], xs[-12:])

    # Origin i lies on line i, so the trials alone fix the lines once one origin is known.
    def chain(first):
        origin, directions = xs[first], []
        for trial in xs[first + 1 :]:
            d = trial - origin
            origin = origin - (quadratic(origin)[1] @ d) / (d @ quadratic.matrix @ d) * d
            directions.append(d / np.sqrt(d @ quadratic.matrix @ d))
        late = np.array(directions[-8:])
        return np.abs(late @ quadratic.matrix @ late.T - np.eye(8)).max()

    assert min(map(chain, range(10))) < 1e-6


def test_only_evaluated_points_are_shown():
    p = cgcore.problems.get("torsion", nx=12, ny=9)
    fg = Logged(p.fg)
    result = cgcore.scalcg(fg, p.x0, jac=True, gtol=1e-9, return_all=True)
    evaluated = {point.tobytes() for point in fg.points}
    assert all(x.tobytes() in evaluated for x in [*result.allvecs, result.x])
    values = [p.fg(x)[0] for x in result.allvecs]
    assert all(b <= a + 1e-15 for a, b in itertools.pairwise(values))


@pytest.mark.parametrize("scaling", ANDREI)
@pytest.mark.parametrize("name", GRIDS)
def test_the_preset_matches_andreis_tables(name, scaling):
    """Rounding alone scatters a count by up to 0.1 of the printed one. The mean over 36 starts
    that differ by rounding scatters by under 0.02, and lies 0.08 or more inside the bound."""
    p, counts = cgcore.problems.get(name), []
    for x0 in p.x0 * (1 + 1e-13 * np.arange(36)[:, None]):
        result = cgcore.scalcg(p.fg, x0, jac=True, preset="paper", scaling=scaling)
        assert result.success and result.fun == pytest.approx(p.f_min, abs=1e-6)
        counts.append(result.nfev)
    assert np.mean(counts) == pytest.approx(ANDREI[scaling][GRIDS.index(name)], rel=0.35)


def test_the_default_on_the_grids():
    total = 0
    for p in map(cgcore.problems.get, GRIDS):
        result = cgcore.scalcg(p.fg, p.x0, jac=True, gtol=1e-6)
        assert result.success and result.fun == pytest.approx(p.f_min, abs=1e-6)
        total += result.nfev
    assert total <= 1074  # what a NumPy prototype with two pairs needs


@pytest.mark.parametrize("name", ["bdqrtic", "raydan1"])
def test_the_default_goes_on_once_f_is_flat_to_rounding(name):
    p = cgcore.problems.get(name, n=10000)
    result = cgcore.scalcg(p.fg, p.x0, jac=True, gtol=1e-6)
    assert result.success and np.abs(p.fg(result.x)[1]).max() <= 1e-6


def test_a_held_diagonal_gives_conjugate_steps_too():
    """After its lessons the default is preconditioned linear CG, and stops restarting."""
    p = cgcore.problems.get("bearing", nx=60, ny=60)
    result = cgcore.scalcg(p.fg, p.x0, jac=True, gtol=1e-8)
    assert result.success and 50 <= result.nrestart <= 60 < result.nit / 3
    assert result.nfev <= result.nit + 5


def test_the_diagonal_undoes_bad_scaling():
    weights = np.geomspace(1, 1e4, 2000)

    def fg(x):
        return weights @ x**2, 2 * weights * x

    ours, plain = (m(fg, np.ones(2000), jac=True, gtol=1e-5) for m in (cgcore.scalcg, cgcore.cg))
    assert ours.success and ours.nfev < 0.5 * plain.nit
