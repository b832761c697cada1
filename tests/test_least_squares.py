"""`least_squares`: its steps, losses and bounds, sparse problems, and how a run ends."""

import numpy as np
import ordinary
import pytest
import sparse_fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator
from support import START, Logged, failing, random_box

import cgcore
from cgcore import Reason
from cgcore._core.fitting.colours import colour_columns

T = np.linspace(0, 8, 40)
TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)


def valley(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def decay(seed, outliers=0):
    rng = np.random.default_rng(seed)
    y = 3 * np.exp(-0.7 * T) + 0.5 + 0.05 * rng.normal(size=T.size)
    y[rng.choice(T.size, outliers, replace=False)] += 3
    return lambda p: p[0] * np.exp(-p[1] * T) + p[2] - y


@pytest.mark.parametrize("n", [1, 3, 20])
def test_the_first_step_is_marquardts(n):
    rng = np.random.default_rng(n)
    J, y = rng.normal(size=(30, n)) * 10 ** rng.uniform(-5, 5, n), rng.normal(size=30)
    fun = Logged(lambda x: J @ x - y)
    cgcore.least_squares(fun, np.zeros(n), lambda x: J)
    K, norms = J / np.linalg.norm(J, axis=0), np.linalg.norm(J, axis=0)
    assert_allclose(fun.points[1] * norms, np.linalg.solve(K.T @ K + 1e-3 * np.eye(n), K.T @ y))


@pytest.mark.parametrize(
    "form", ["2-point", "3-point", "cs", "dense", "sparse", "operator", "pattern"]
)
def test_linear_problems_in_random_boxes(form):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n = rng.choice([1, 2, 5, 9, 20])
        J, y, (lower, upper) = rng.normal(size=(40, n)), 3 * rng.normal(size=40), random_box(rng, n)
        matrices = {"dense": J, "sparse": sparse.csr_array(J), "operator": aslinearoperator(J)}
        options = {"jac": form}
        if form in matrices:
            options = {"jac": lambda x, matrix=matrices[form]: matrix}
        elif form == "pattern":
            options = {"jac_sparsity": np.ones(J.shape)}
        fun = Logged(lambda x, J=J, y=y: J @ x - y)
        result = cgcore.least_squares(
            fun, np.clip(1, lower, upper), bounds=(lower, upper), **options
        )
        best = optimize.lsq_linear(J, y, (lower, np.nextafter(upper, np.inf)), "bvls")
        assert result.success and result.cost <= (1 + 1e-6) * best.cost, seed
        points = np.real(fun.points)
        assert (points >= lower).all() and (points <= upper).all()
        assert_array_equal(result.active_mask != 0, (result.x == lower) | (result.x == upper))
        assert_array_equal(result.fun, J @ result.x - y)


@pytest.mark.parametrize("family", ordinary.SMALL)
def test_everyday_fits_have_no_false_verdict(family):
    for seed in range(8):
        task = family(np.random.default_rng(seed))
        if task.residuals:
            fit = cgcore.least_squares(task.residuals, task.start, bounds=(task.lower, task.upper))
            f = task.f(fit.x)
            assert fit.success and f - ordinary.polish(task, fit.x) <= ordinary.slack(task, f)


@pytest.mark.parametrize("pattern", [None, np.ones((40, 3))])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_reach_scipys_cost(loss, pattern):
    for seed in range(10):
        fun, options = decay(seed, outliers=5), {"loss": loss, "f_scale": 0.1}
        ours = cgcore.least_squares(fun, [2.8, 0.8, 0.4], jac_sparsity=pattern, **options)
        assert ours.success
        assert (
            ours.cost <= (1 + 1e-6) * optimize.least_squares(fun, [2.8, 0.8, 0.4], **options).cost
        )
        there = optimize.least_squares(fun, ours.x, "cs", max_nfev=1, **options)
        assert ours.cost == pytest.approx(there.cost, rel=1e-12)
        assert_allclose(ours.jac @ np.eye(3), there.jac, atol=1e-4)


@pytest.mark.parametrize("make", sparse_fits.PROBLEMS)
def test_sparse_fits(make):
    sizes = {"bundle": {"points": 200}}.get(make.__name__, {"k": 100})
    fun, x0, pattern = make(np.random.default_rng(1), **sizes)
    fit = cgcore.least_squares(fun, x0, jac_sparsity=pattern)
    polished = optimize.least_squares(fun, fit.x, jac_sparsity=pattern, x_scale="jac", max_nfev=5)
    assert fit.success and fit.nfev < 30 and sparse.issparse(fit.jac)
    assert fit.cost <= (1 + 1e-7) * polished.cost


def test_no_two_columns_of_a_colour_share_a_row():
    pattern = sparse.csr_array(np.random.default_rng(0).random((60, 200)) < 0.03)
    colours = colour_columns(pattern)
    assert (pattern @ np.eye(colours.max() + 1)[colours]).max() == 1 and colours.max() < 30


@pytest.mark.parametrize("loss", ["linear", "huber", "cauchy"])
@pytest.mark.parametrize("seed", range(20))
def test_one_equation_in_many_unknowns_is_solved(loss, seed):
    a, start = np.random.default_rng(seed).normal(size=(2, 6))
    fit = cgcore.least_squares(lambda x: np.tanh(a @ x) + a @ x - 1, start, loss=loss)
    assert fit.success and abs(fit.fun[0]) < 1e-12


def test_a_level_start_is_left():
    fit = cgcore.least_squares(lambda x: x**2 - 4, [0.0], lambda x: 2 * x)
    assert fit.success and abs(fit.x[0]) == pytest.approx(2)


def test_a_flat_model_is_not_fitted_in_silence():
    with pytest.warns(optimize.OptimizeWarning, match=r"entries \[1\]"):
        cgcore.least_squares(lambda x: [x[0] - 1, x[0] - 2], [0.0, 5.0])


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e12])
def test_an_answer_far_from_the_size_of_its_start(size):
    for start in (0.0, 1.0):
        fit = cgcore.least_squares(lambda x: x * T - size * (T + 0.01 * np.sin(9 * T)), [start])
        assert fit.success and fit.x[0] == pytest.approx(size, rel=1e-3, abs=0)


@pytest.mark.parametrize("pattern", [None, np.ones((2, 2))])
def test_a_run_that_is_cut_short_keeps_its_best_fit(pattern):
    first = valley(START) @ valley(START) / 2
    capped = cgcore.least_squares(valley, START, max_nfev=6, jac_sparsity=pattern)
    assert (capped.reason, capped.status, capped.nfev) == (Reason.MAXFUN, 0, 6)
    for error in (KeyboardInterrupt(), ZeroDivisionError()):
        with pytest.raises(type(error)) as caught:
            cgcore.least_squares(failing(valley, error, 14), START, jac_sparsity=pattern)
        for fit in (capped, caught.value.partial_result):
            assert not fit.success and fit.cost < first
            assert_array_equal(fit.fun, valley(fit.x))


def test_a_tolerance_holds_to_the_letter():
    fun = decay(0)
    loose, usual, tight = (
        cgcore.least_squares(fun, [1, 1, 1], "cs", **o) for o in ({"gtol": 0.1}, {}, TIGHT)
    )
    assert loose.status == 1 and loose.optimality < 0.1 and tight.success
    assert loose.nfev < usual.nfev < tight.nfev and tight.optimality < 1e-6


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: np.ones((2, 2)), {}, "fun must return a vector"),
        (lambda x: np.ones(2 + (x[0] != -1.2)), {}, "fun must always return 2"),
        (lambda x: x * 1j, {}, "values of fun must be real"),
        (lambda x: [1, np.nan], {}, "fun gives nan at index 1"),
        (valley, {"bounds": (1, -2)}, "bounds at index 0.*crossed"),
        (valley, {"bounds": (0, 2)}, r"x0\[0\] = -1.2"),
        (valley, {"bounds": ([0, 0, 0], 2)}, "bounds of shape"),
        (valley, {"jac": lambda x: np.ones((3, 2))}, "jac must return the shape"),
        (valley, {"jac": lambda x: np.full((2, 2), np.nan)}, "jac is not finite"),
        (valley, {"jac_sparsity": np.ones((3, 2))}, "jac_sparsity must"),
        (valley, {"loss": "poisson"}, "loss must"),
        (valley, {"f_scale": 0}, "f_scale must"),
        (valley, {"max_nfev": 0}, "max_nfev must"),
    ],
)
def test_bad_input_is_named(fun, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cgcore.least_squares(fun, START, **options)


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("pattern", [None, np.ones((40, 3))])
def test_random_faults_end_the_run_at_a_point_no_worse_than_the_start(pattern):
    for seed in range(40):
        rng, fun = np.random.default_rng(seed), decay(seed)
        rate, wrong = rng.choice([0.02, 0.3, 1]), rng.choice([np.nan, np.inf, 1e300])

        def faulty(p, rng=rng, fun=fun, rate=rate, wrong=wrong):
            assert np.isfinite(p).all()
            return fun(p) * (wrong if (p != 1).any() and rng.random() < rate else 1)

        fit = cgcore.least_squares(faulty, np.ones(3), jac_sparsity=pattern)
        assert np.sum(fun(fit.x) ** 2) <= np.sum(fun(np.ones(3)) ** 2)
        assert not fit.success or fit.cost <= 1.001 * optimize.least_squares(fun, fit.x).cost, seed
