"""General constraints, judged by an independent check of the KKT conditions."""

import warnings
from functools import partial

import constrained_problems
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator
from support import Convex, Logged, failing, run_python, value

import cgcore
from cgcore import Reason
from cgcore._constraints.curvature import Curvature, learn_diagonal

ORIGIN = np.zeros(2)
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)


def distance(x):
    return (x - 2) @ (x - 2), 2 * (x - 2)


def solve(fun=distance, x0=ORIGIN, constraints=DISC, **options):
    return cgcore.scalcg(fun, x0, jac=True, constraints=constraints, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, aslinearoperator, None])
@pytest.mark.parametrize("seed", range(12))
def test_a_success_meets_the_kkt_conditions(seed, form):
    rng = np.random.default_rng(seed)
    n, convex = 6, Convex(6, seed, bend=1)
    f_unit, units = 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-2, 2, 4)
    linear, bends = rng.normal(size=(4, n)), rng.uniform(0, 0.5, (4, n))
    inside = rng.uniform(-0.5, 0.5, n)

    def rows(x):
        return units * (linear @ (x - inside) + bends @ (x - inside) ** 2)

    def slopes(x):
        return units[:, None] * (linear + 2 * bends * (x - inside))

    lower, upper = units * [0, -np.inf, -0.1, -0.2], units * [0, 0.1, np.inf, 0.2]
    jac = "2-point" if form is None else lambda x: form(slopes(x))
    result = solve(
        lambda x: tuple(f_unit * part for part in convex(x)),
        convex.x0,
        NonlinearConstraint(rows, lower, upper, jac),
        bounds=Bounds(-0.6, 0.6),
    )
    x, c, m = result.x, rows(result.x), result.multipliers
    assert result.success and result.maxcv == max(0, *(lower - c), *(c - upper)) <= 1e-6
    assert (abs(c - lower)[m > 0] < 1e-5).all() and (abs(c - upper)[m < 0] < 1e-5).all()
    residual = convex(x)[1] - m @ slopes(x) / f_unit
    assert abs(x - np.clip(x - residual, -0.6, 0.6)).max() < 2e-3 * abs(convex(x)[1]).max()


@pytest.mark.parametrize("rows", [0, 3, 40, 230])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_kkt_system_is_that_of_the_known_matrix(rows, form):
    rng, n = np.random.default_rng(rows), 12
    convex, curvature = Convex(n), Curvature(np.ones(n), 1.0)
    for s in rng.normal(size=(4, n)):
        curvature.learn(s, convex.matrix @ s)
    matrix = np.diag(curvature.sigma * curvature.shape)
    for s, y in zip(curvature.S, curvature.Y, strict=True):
        matrix += np.outer(y, y) / (s @ y) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
    J, penalties, free = rng.normal(size=(rows, n)), rng.uniform(1, 9, rows), np.arange(n) % 4 > 0
    matrix += J.T * penalties @ J
    v, expected = rng.normal(size=n), np.zeros(n)
    expected[free] = np.linalg.solve(matrix[free][:, free], v[free])
    solve = curvature.system(form(J), 1 / penalties, free / curvature.diagonal())
    assert_allclose(solve(v, np.zeros(rows))[0], expected, atol=1e-9)


def test_the_diagonal_moves_half_way_to_that_of_a_bfgs_update():
    rng = np.random.default_rng(0)
    shape, s = rng.uniform(0.1, 10, 7), rng.normal(size=7)
    y = Convex(7).matrix @ s
    B = np.diag(shape) * (y @ (y / shape)) / (s @ y)
    updated = B + np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
    assert_allclose(learn_diagonal(shape, s, y), shape * np.sqrt(np.diag(updated) / np.diag(B)))


@pytest.mark.parametrize("spread", [0, 3])
def test_the_learnt_diagonal_is_used_only_where_it_fits_better(spread):
    rng, n = np.random.default_rng(0), 20
    hessian, curvature = 10 ** rng.uniform(-spread, spread, n), Curvature(np.ones(n), 1.0)
    for s in rng.normal(size=(60, n)) / np.sqrt(hessian):
        curvature.learn(s, hessian * s)
    assert (curvature.shape == 1).all() == (spread == 0)


def rayleigh(seed, n=12):
    """A quadratic form, its least value on the unit sphere, and a start."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n))
    matrix += matrix.T
    return matrix, np.linalg.eigvalsh(matrix)[0], rng.normal(size=n)


@pytest.mark.parametrize("seed", range(8))
def test_variables_need_no_rescaling(seed):
    matrix, least, x0 = rayleigh(seed)
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, len(x0))
    result = solve(
        lambda z: ((x := z / units) @ matrix @ x, 2 * matrix @ x / units),
        x0 * units,
        NonlinearConstraint(lambda z: np.sum((z / units) ** 2), 1, 1, lambda z: 2 * z / units**2),
        maxfun=1000,
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("seed", range(6))
def test_a_large_f_without_a_gradient(seed, offset):
    matrix, least, x0 = rayleigh(seed, 6)
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = cgcore.scalcg(lambda x: offset + x @ matrix @ x, x0, constraints=sphere)
    assert result.success and result.fun - offset == pytest.approx(least, rel=1e-5)
    assert result.multipliers == pytest.approx([least], rel=1e-3)


def test_all_forms_in_the_order_given():
    constraints = [
        {"type": "ineq", "fun": lambda x, top: top - x[0], "args": (1,)},
        LinearConstraint([[0, 1, 0], [1, 1, 1]], [3, -9], 9),
        {"type": "eq", "fun": lambda x: x[2], "jac": lambda x: [0, 0, 1]},
    ]
    result = minimize(value(distance), np.zeros(3), method=cgcore.scalcg, constraints=constraints)
    assert result.success
    assert_allclose(result.x, [1, 3, 0], atol=1e-5)
    assert_allclose(result.multipliers, [2, 2, 0, -4], atol=1e-3)


@pytest.mark.parametrize("make", constrained_problems.PROBLEMS)
def test_larger_problems(make):
    result = cgcore.scalcg(**make(300), maxfun=3000)
    assert result.success and result.maxcv <= 1e-6
    options = {"maxiter": 4, "ftol": 1e-12}
    with warnings.catch_warnings(action="ignore"):  # SLSQP wants equalities listed apart.
        polished = minimize(**make(300) | {"x0": result.x}, method="SLSQP", options=options)
    assert result.fun == pytest.approx(polished.fun, rel=1e-4)


def test_infeasible_constraints_give_the_least_violating_point():
    result = solve(constraints=LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0]))
    assert result.reason is Reason.INFEASIBLE and not result.success
    assert result.maxcv == pytest.approx(0.5, abs=1e-3)
    assert solve(bounds=[(2, 3), (0, 1)]).reason is Reason.INFEASIBLE


def test_redundant_constraints_are_solved():
    result = solve(constraints=[LinearConstraint([[1, 1], [2, 2], [0, 0]], 0, 0)] * 2)
    assert result.success and abs(result.x).max() < 1e-4


def test_an_unbounded_problem_says_so():
    result = solve(lambda x: (x[0], np.array([1.0, 0])), constraints=LinearConstraint([0, 1], 1, 1))
    assert result.reason is Reason.UNBOUNDED


def test_a_failed_run_returns_its_best_feasible_point():
    for cap in range(1, solve().nfev):
        fun = Logged(distance)
        result = solve(fun, maxfun=cap)
        feasible = [f for x, f in zip(fun.points, fun.values, strict=True) if x @ x <= 1 + 1e-6]
        assert result.reason is Reason.MAXFUN and result.nfev == len(fun.points) <= cap
        assert result.fun == min(feasible)


def test_watchers_and_caps_cover_the_whole_run(capsys):
    seen, run = (
        [],
        partial(solve, constraints=NonlinearConstraint(lambda x: np.exp(x).sum(), -np.inf, 3)),
    )
    result = run(callback=seen.append, history=True, disp=True)
    assert len(seen) == result.nit == len(result.history["fun"]) - 1 > 3
    assert capsys.readouterr().out.count("terminated successfully") == 1
    assert run(maxiter=3).nit == 3 and run(maxtime=0).reason is Reason.MAXTIME
    assert run(callback=failing(len, StopIteration, 2)).reason is Reason.CALLBACK
    with pytest.raises(KeyboardInterrupt) as caught:
        run(failing(distance, KeyboardInterrupt, 4))
    assert caught.value.partial_result.maxcv <= 1e-6


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": LinearConstraint([1, 1], 50, 60, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "constraints"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "constraints"),
        ({"constraints": {"type": "less", "fun": sum}}, "type"),
        ({"constraints": {"type": "eq"}}, "fun"),
        ({"hess_inv": "differences"}, "hess_inv"),
        ({"checkpoint": "never-written"}, "checkpoint"),
        ({"catol": -1}, "catol"),
    ],
)
def test_what_is_wrong_or_not_supported_is_named(options, word):
    with pytest.raises((TypeError, ValueError), match=word):
        solve(**options)


def test_batches_and_solvers_refuse_constraints():
    with pytest.raises(ValueError, match="constraints"):
        cgcore.solve_many(distance, [ORIGIN], jac=True, constraints=DISC)
    with pytest.raises(ValueError, match="constraints"):
        cgcore.Solver(ORIGIN, constraints=DISC)


def test_a_run_without_constraints_imports_none_of_it():
    code = "import cgcore, sys; cgcore.scalcg(lambda x: x @ x, [1]); print(*sys.modules)"
    modules = run_python(code).stdout
    assert "cgcore._methods" in modules and "cgcore._constraints" not in modules
