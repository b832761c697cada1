"""result.hess_inv, from the solver's memory and from differences."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning
from scipy.sparse.linalg import LinearOperator
from scipy.special import expit
from support import (
    START,
    Convex,
    Logged,
    as_c_function,
    bfgs,
    bowl,
    glm,
    peak_memory,
    rosenbrock,
    value,
)

import cgcore


def solve(fg, x0, jac=True, hess_inv="differences", **options):
    fun = fg if jac is True else value(fg)
    return cgcore.scalcg(fun, x0, jac=jac, hess_inv=hess_inv, **options)


def errors(result):
    return np.sqrt(np.diag(result.hess_inv.todense()))


def test_memory_is_the_bfgs_matrix_of_the_last_steps():
    fg = Convex(9, 1, bend=0.3)
    options = {"memory": 4, "scaling": "spectral", "predict": False, "gtol": 0, "maxiter": 7}
    result = solve(fg, fg.x0, hess_inv="memory", return_all=True, **options)
    xs = np.array(result.allvecs[-5:])
    steps, changes = np.diff(xs, axis=0), np.diff([fg(x)[1] for x in xs], axis=0)
    start = steps[-1] @ changes[-1] / (changes[-1] @ changes[-1]) * np.eye(9)
    expected = bfgs(start, *zip(steps, changes, strict=True))
    assert isinstance(result.hess_inv, LinearOperator)
    assert_allclose(result.hess_inv.todense(), expected, atol=1e-10)
    assert_allclose(result.hess_inv.T @ fg.x0, expected @ fg.x0, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gtol": 1e-4},
        {"x_scale": np.geomspace(0.2, 5, 9)},
        {"precond": np.copy},
        {"maxiter": 1},
    ],
)
def test_memory_includes_the_last_step(options):
    fg = Convex(9, 1)
    result = solve(fg, fg.x0, hess_inv="memory", return_all=True, **options)
    before, after = result.allvecs[-2:]
    assert_allclose(result.hess_inv @ (fg(after)[1] - fg(before)[1]), after - before, rtol=1e-5)


@pytest.mark.parametrize("kind", ["memory", "differences"])
def test_it_outlives_a_reset_and_a_pickle(kind):
    solver = cgcore.Solver(START, hess_inv=kind)
    while not solver.done:
        solver.tell(*rosenbrock(solver.ask()))
    result = solver.result
    dense = result.hess_inv.todense()
    assert_allclose(dense, np.linalg.inv([[802, -400], [-400, 200]]), rtol=0.1)
    solver.reset([3, 3])
    solver.solve(lambda x: (x @ x, 2 * x), jac=True)
    assert_array_equal(pickle.loads(pickle.dumps(result)).hess_inv.todense(), dense)


def test_memory_takes_no_square_matrix():
    weights = np.linspace(1, 9, 50_000)

    def work():
        result = solve(lambda x: (weights @ x**2, 2 * weights * x), weights, hess_inv="memory")
        return result.hess_inv @ weights

    product, peak = peak_memory(work)
    assert np.isfinite(product).all() and peak < 30 * weights.nbytes


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("seed", range(12))
def test_standard_errors_in_any_units(seed, jac):
    rng = np.random.default_rng(seed)
    features = np.c_[np.ones(400), rng.normal(size=(400, 3))]
    features[:, 1] += 300 * (seed % 3 == 0)  # like a year: all but collinear with the intercept
    outcomes = rng.random(400) < expit(features[:, 2] - features[:, 3] / 2)
    features *= 10 ** rng.uniform(-8, 8, 4)
    best, expected = glm(features, outcomes, expit, lambda p: p * (1 - p))

    def fg(b):
        z = features @ b
        return (np.logaddexp(0, z) - outcomes * z).sum(), (expit(z) - outcomes) @ features

    logged = Logged(fg)
    result = solve(logged, 0.5 * best, jac)
    assert result.success and result.nfev == len(logged.points)
    assert_allclose(errors(result), expected, rtol=0.01)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("gap", [0.5, 1e-9])
def test_variables_on_a_bound_get_zeros_and_those_near_one_do_not(jac, gap):
    fg = Convex(4, 3, bend=1)
    lower, upper = np.array([2, -9, -9, -9.0]), np.full(4, 9.0)
    best = cgcore.scalcg(fg, fg.x0, jac=True, bounds=Bounds(lower, upper), gtol=1e-12).x
    upper[1] = best[1] + gap
    logged = Logged(fg)
    result = solve(logged, best, jac, bounds=Bounds(lower, upper), gtol=1e-4)
    expected = np.pad(np.linalg.inv(fg.hessian(best)[1:, 1:]), (1, 0))
    assert_allclose(result.hess_inv.todense(), expected, rtol=0.01)
    assert ((lower <= logged.points) & (logged.points <= upper)).all()


def test_a_large_constant_does_not_make_a_curved_valley_look_singular():
    result = cgcore.scalcg(lambda x: 1e8 + rosenbrock(x)[0], START, hess_inv="differences")
    assert_allclose(errors(result) ** 2, [0.5, 2.005], rtol=0.02)


def test_a_compiled_objective_and_the_answer_stay_as_they_were():
    plain = cgcore.scalcg(bowl, np.zeros(3), jac=True)
    result = cgcore.scalcg(as_c_function(bowl), np.zeros(3), hess_inv="differences")
    assert_array_equal(result.x, plain.x)
    assert_allclose(errors(result) ** -2, [4, 10, 80], rtol=1e-3)


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize(
    ("fg", "x0"),
    [
        (lambda x: (x[0] ** 2 - x[1] ** 2, 2 * x * [1, -1]), [1.0, 0.0]),
        (lambda x: ((x.sum() - 1) ** 2 + 1, np.full(2, 2 * (x.sum() - 1))), [1.0, 2.0]),
        (lambda x: (x[0] ** 2 + 1, 2 * x * [1, 0]), [1.0, 2.0]),
    ],
)
def test_a_hessian_that_is_not_positive_definite_draws_a_warning(fg, x0, jac):
    with pytest.warns(OptimizeWarning, match="not positive definite"):
        solve(fg, x0, jac, gtol=1e-6, maxiter=20)


@pytest.mark.parametrize("jac", [True, None])
def test_a_curved_valley_draws_a_warning(jac):
    """Its Hessian is singular. Rounding decides on which side of that the probes find it."""
    with pytest.warns(OptimizeWarning, match="not positive definite|standard errors .* may be off"):
        solve(lambda x: ((x.prod() - 1) ** 2 + 1, 2 * (x.prod() - 1) * x[::-1]), [0.5, 2.0], jac)


@pytest.mark.parametrize("kind", ["memory", "differences"])
def test_a_pickle_holds_none_of_scipys_private_state(kind):
    inverse = cgcore.scalcg(rosenbrock, START, jac=True, hess_inv=kind).hess_inv
    stored = pickle.dumps(inverse)
    assert b"_xp" not in stored
    assert np.array_equal(pickle.loads(stored) @ START, inverse @ START)


def test_a_cap_among_the_probes_leaves_the_verdict():
    calls = cgcore.scalcg(rosenbrock, START, jac=True).nfev + 1
    with pytest.warns(OptimizeWarning, match="hess_inv is NaN"):
        result = solve(rosenbrock, START, maxfun=calls)
    assert result.success and result.nfev <= calls and np.isnan(errors(result)).all()


@pytest.mark.parametrize(("n", "jac"), [(5001, True), (1001, None)])
def test_too_many_variables_are_refused_before_any_call(n, jac):
    with pytest.raises(ValueError, match="hess_inv='differences'"):
        solve(pytest.fail, np.zeros(n), jac)
