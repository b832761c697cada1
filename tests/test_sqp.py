"""SQP: its subproblem, its verdicts, and the calls that it makes."""

import constrained_families as families
import constrained_problems
import constraint_cases
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize
from support import Convex, Logged, bfgs

import cgcore
from cgcore._constraints import sqp
from cgcore._constraints.active_set import Limited
from cgcore._constraints.dense import Dense
from cgcore._constraints.interior import solve_from_inside
from cgcore._constraints.subproblem import Subproblem


@pytest.fixture(params=["dense", "limited"])
def either_model(request, monkeypatch):
    if request.param == "limited":
        monkeypatch.setattr(sqp, "MOST_DENSE", 0)


@pytest.mark.parametrize("solver", ["dense", "passes", "interior"])
@pytest.mark.parametrize("seed", range(10))
def test_the_subproblem_meets_its_kkt_conditions(seed, solver):
    rng = np.random.default_rng(seed)
    g, J = 9 * rng.normal(size=6), rng.normal(size=(15, 6))
    A = np.vstack([J, np.eye(6)])
    inside = A @ rng.normal(size=6)
    lower, upper = inside - rng.random(21), inside + np.where(rng.random(21) < 0.5, np.inf, 0.5)
    lower[0] = upper[0] = inside[0]
    model = Dense(np.ones(6), 1.0) if solver == "dense" else Limited(np.ones(6), 1.0, True)
    for s in rng.normal(size=(4, 6)):
        model.learn(s, Convex(6, seed).matrix @ s, np.zeros(6, bool))
    subproblem = Subproblem(g, J, lower, upper)
    with np.errstate(all="ignore"):
        if solver == "interior":
            norms = np.linalg.norm(A / np.sqrt(model.diagonal()), axis=1)
            d, forces = solve_from_inside(subproblem, model.curvature, norms)
        else:
            d, forces = model.solve(subproblem, np.zeros(21))
    # The interior-point method stops early, and leaves the last digits to the passes.
    error = 1e-2 if solver == "interior" else 1e-6
    assert_allclose(g + model.multiply(d), forces @ A, atol=error * abs(g).max())
    assert (lower - error < A @ d).all() and (A @ d < upper + error).all()
    assert_allclose(np.where(forces > 0, lower, upper)[forces != 0], (A @ d)[forces != 0], 0, error)


def test_the_update_is_that_of_bfgs():
    B, s, model = Convex(4).matrix, np.arange(1.0, 5), Dense(np.ones(4), 1.0)
    y, model.B, model.is_fresh = 3 * B @ s + [1, 0, 0, 1], B, False
    model.learn(s, y, None)
    assert_allclose(np.linalg.inv(model.B), bfgs(np.linalg.inv(B), (s, y)))
    model.learn(s, -y, None)
    assert s @ model.multiply(s) == pytest.approx(0.2 * s @ y)


@pytest.mark.parametrize("case", [n for n in vars(constraint_cases) if n.startswith("case_")])
def test_problems_as_people_pose_them(case):
    getattr(constraint_cases, case)(cgcore.scalcg)


@pytest.mark.parametrize("with_derivatives", [True, False])
def test_the_families_have_no_false_verdict(with_derivatives):
    found = families.table(cgcore.scalcg, families.FAMILIES, range(6), with_derivatives, 15)
    assert found["solved"] == found["runs"] > 25
    assert found["false successes"] == found["false failures"] == 0


@pytest.mark.parametrize("seed", range(30))
def test_units_change_neither_the_answer_nor_the_verdict(seed, either_model):
    rng, fg = np.random.default_rng(seed), Convex(4, seed, bend=1)
    normal, start = rng.normal(size=4), rng.uniform(0.3, 1, 4)

    def solve(of_f, of_rows, of_x):
        rows = [
            {"type": "ineq", "fun": lambda x: of_rows[0] * (0.01 - np.sum((x / of_x - 0.3) ** 4))},
            {"type": "eq", "fun": lambda x: of_rows[1] * (normal @ (x / of_x - 0.3) - 0.01)},
        ]
        result = cgcore.scalcg(lambda x: of_f * fg(x / of_x)[0], start * of_x, constraints=rows)
        assert result.success
        return result.x / of_x

    factors = 10 ** rng.uniform(-9, 9, 4)
    of_x = np.where(np.arange(4) == seed % 4, factors[3], 1)
    assert_allclose(solve(factors[0], factors[1:3], of_x), solve(1, [1, 1], 1), atol=2e-3)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("with_derivatives", [True, False])
def test_a_start_at_0_may_be_in_any_units(seed, with_derivatives, either_model):
    """The variables are the positive and the negative parts of a regression's coefficients."""
    rng = np.random.default_rng(seed)
    A, y = np.kron([1, -1], rng.normal(size=(20, 5))), rng.normal(size=20) * 3

    def solve(unit):
        result = cgcore.scalcg(
            lambda z: np.sum((A @ (z / unit) - y) ** 2),
            np.zeros(10),
            jac=(lambda z: 2 * (A @ (z / unit) - y) @ A / unit) if with_derivatives else None,
            bounds=Bounds(0, np.inf),
            constraints=LinearConstraint(1 / unit, -np.inf, 0.3),
        )
        assert result.success
        return result.fun

    is_scaled = (np.arange(10) == seed) | (seed % 3 == 2)
    unit = np.where(is_scaled, 10 ** rng.uniform(-9, -4), 1)
    assert solve(unit) == pytest.approx(solve(np.ones(10)), rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("unit", [1, 1e7, 1e9])
def test_large_redundant_rows_are_met_to_their_last_digits(seed, unit, either_model):
    rng = np.random.default_rng(seed)
    supply, cost = rng.uniform(10, 100, 3), rng.uniform(1, 10, 12)
    A = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
    b = np.r_[supply, rng.dirichlet(np.ones(4)) * supply.sum()]
    units = np.repeat([unit, 1], [3, 4])
    result = cgcore.scalcg(
        lambda x: (cost @ x, cost),
        np.zeros(12),
        jac=True,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(units[:, None] * A, units * b, units * b),
    )
    exact = linprog(cost, A_eq=A, b_eq=b)
    assert result.success and result.fun == pytest.approx(exact.fun, rel=1e-5)
    assert_array_equal(result.active_mask == -1, exact.x == 0)


def test_f_and_the_constraints_are_asked_for_at_the_same_points(either_model):
    f, c = Logged(lambda x: (x - 2) @ (x - 2)), Logged(lambda x: 1 - np.sum(x**4))
    assert cgcore.scalcg(f, [0.1, 0.5, 0.2], constraints={"type": "ineq", "fun": c}).success
    assert_array_equal(f.points, c.points)


@pytest.mark.parametrize("seed", range(10))
def test_linear_rows_can_be_kept(seed, either_model):
    fg, A = Logged(Convex(5, seed, bend=1)), np.random.default_rng(seed).normal(size=(6, 5))
    kept = cgcore.scalcg(
        fg, np.zeros(5), jac=True, constraints=LinearConstraint(A, -0.02, 0.03, True)
    )
    free = cgcore.scalcg(fg.fg, np.zeros(5), jac=True, constraints=LinearConstraint(A, -0.02, 0.03))
    rows = fg.points @ A.T
    assert kept.success and kept.fun == pytest.approx(free.fun, rel=1e-5)
    assert rows.min() >= -0.02 - 1e-14 and rows.max() <= 0.03 + 1e-14


def far_from_two(x):
    return (x - 2) @ (x - 2)


def within_quartic(x):
    return 1 - np.sum(x**4)


def test_workers_share_the_differences(either_model):
    call = {"x0": [0.1, 0.5, 0.2], "constraints": {"type": "ineq", "fun": within_quartic}}
    shared = []

    def workers(function, jobs):
        shared.extend(jobs := list(jobs))
        return map(function, jobs)

    alone = cgcore.scalcg(far_from_two, **call)
    mapped = cgcore.scalcg(far_from_two, **call, workers=workers)
    pooled = cgcore.scalcg(far_from_two, **call, workers=2)
    assert alone.success and len(shared) > mapped.nfev / 2
    assert_allclose([mapped.x, pooled.x], [alone.x] * 2, atol=1e-6)


@pytest.mark.parametrize("tiny", [1e-8, 1e-17, 1e-40])
@pytest.mark.parametrize("with_derivatives", [True, False])
def test_a_start_of_nearly_0_is_no_unit(tiny, with_derivatives, either_model):
    centre = np.array([0.2, 0.5, 0.3])
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = cgcore.scalcg(
        lambda w: 5 + (w - centre) @ (w - centre),
        [1 - 2 * tiny, tiny, tiny],
        jac=(lambda w: 2 * (w - centre)) if with_derivatives else None,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(3), 1, 1) if with_derivatives else budget,
    )
    assert result.success
    assert_allclose(result.x, centre, atol=3e-3)


@pytest.mark.parametrize("seed", [5, 19, 26, 40])
def test_a_step_onto_a_pole_is_no_minimum(seed, either_model):
    """By homogeneity, the weights are optimal if no slope exceeds the multiplier."""
    problem = families.mixture_weights(seed)
    result = minimize(**problem, method=cgcore.scalcg)
    assert result.success
    assert result.jac.min() > 1.01 * problem["fun"].known["multipliers"][0]


@pytest.mark.parametrize("seed", [9, 19])
def test_a_linear_programme_does_not_run_away(seed, either_model):
    problem = families.minimax(seed)
    result = minimize(**problem, method=cgcore.scalcg)
    assert result.success and result.fun == pytest.approx(problem["fun"].known["f"], rel=1e-5)


def test_a_chain_of_300_links():
    """It is convex, and chains of 200 to 1000 links all have about this energy."""
    result = minimize(**constrained_problems.chain(602), method=cgcore.scalcg)
    assert result.success and result.nfev < 1000
    assert result.fun == pytest.approx(-0.50643, abs=1e-5)


@pytest.mark.parametrize("k", [300, 1000, 1500])
def test_a_differential_equation_on_a_fine_grid_is_no_conflict(k):
    """A control u steers y, with y'' = u. The rows are nearly dependent."""
    D = k**2 * sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (k, k))
    aim, price = np.sin(np.linspace(0, 3, k)), 1e-3
    centre, weights = np.r_[aim, np.zeros(k)], np.repeat([1, price], k)
    rows = sparse.hstack([D, -sparse.identity(k)], format="csr")

    def fun(x):
        return weights @ (x - centre) ** 2 / 2, weights * (x - centre)

    result = cgcore.scalcg(fun, np.zeros(2 * k), jac=True, constraints=LinearConstraint(rows, 0, 0))
    y = sparse.linalg.spsolve((sparse.identity(k) + price * D.T @ D).tocsc(), aim)
    assert result.success
    assert result.fun == pytest.approx(fun(np.r_[y, D @ y])[0], rel=1e-5)


def test_the_callback_runs_under_the_users_errstate():
    seen, row = set(), LinearConstraint([1, 1], 1, 1)
    with np.errstate(divide="raise"):
        cgcore.scalcg(
            far_from_two,
            [3, 1],
            constraints=row,
            callback=lambda _: seen.add(np.geterr()["divide"]),
        )
    assert seen == {"raise"}
