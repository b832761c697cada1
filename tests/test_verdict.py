"""When a run without a tolerance succeeds, and when it goes on."""

import families
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import logsumexp
from support import START, Convex, Logged, value

import cgcore
from cgcore import Reason, problems


def springs(rng):
    """Free to shift and turn: level directions that are straight, and level valleys that curve."""
    points = rng.normal(size=(6, 3))
    i, j = np.triu_indices(6, 1)
    rest = np.linalg.norm(points[i] - points[j], axis=1) * rng.uniform(0.9, 1.1, len(i))

    def f(x):
        x = x.reshape(6, 3)
        return np.sum((np.linalg.norm(x[i] - x[j], axis=1) - rest) ** 2)

    return f, points.ravel()


def softmax(rng):
    """The same weights may be added to every class, and then ever larger terms cancel."""
    features, labels = rng.normal(size=(80, 4)), rng.integers(3, size=80)

    def f(x):
        scores = features @ x.reshape(4, 3)
        return np.sum(logsumexp(scores, axis=1) - scores[np.arange(80), labels])

    return f, np.zeros(12)


def test_a_huge_likelihood_is_a_success_unless_gtol_is_given():
    convex = Convex(4, bend=1)
    judged, literal = (
        cgcore.scalcg(lambda x: 1e9 * convex(x)[0], convex.x0, gtol=gtol) for gtol in (None, 1e-5)
    )
    assert (judged.reason, judged.status, judged.success) == (Reason.DECREMENT, 0, True)
    assert abs(convex(judged.x)[1]).max() < 1e-5 and abs(convex(literal.x)[1]).max() < 1e-5
    assert literal.reason is Reason.PRECISION and "leave it out" in literal.message


def test_a_given_gtol_holds_to_the_letter():
    def tiny(x):
        return 1e-9 * rosen(x), 1e-9 * rosen_der(x)

    for options in ({"gtol": 1e-5}, {"tol": 1e-5}, {"preset": "paper"}):
        assert cgcore.scalcg(tiny, START, jac=True, **options).nit == 0
    assert_allclose(cgcore.scalcg(tiny, START, jac=True).x, 1, atol=1e-3)
    capped = cgcore.scalcg(tiny, START, jac=True, maxiter=3)
    assert (capped.reason, capped.nit) == (Reason.MAXITER, 3) and "gtol" not in capped.message


@pytest.mark.parametrize("jac", [True, None])
def test_a_start_at_a_solution_takes_a_few_probes(jac):
    convex = Convex(5, bend=1)
    x = cgcore.scalcg(convex, convex.x0, jac=True, gtol=1e-12).x
    result = cgcore.scalcg(convex if jac else value(convex), x, jac=jac)
    # Five calls in all could not measure the curvature along five directions, and so would miss a
    # saddle. It takes the start, one gradient for each direction and one trial, or their values.
    assert result.success and result.nit == 0 and result.nfev <= (7 if jac else 45)


def test_a_pole_is_no_success():
    """With a shape under 1, a Weibull likelihood grows without end at the least value."""

    def nll(p, data):
        z = (data - p[1]) / p[2]
        is_inside = min(p[0], p[2], z.min()) > 0
        return (z ** p[0] - np.log(p[0] / p[2] * z ** (p[0] - 1))).sum() if is_inside else np.inf

    samples = 900 * np.random.default_rng(0).weibull(1.3, (40, 30))
    results = [cgcore.scalcg(nll, [1, d.min() - d.std() / 2, d.std()], (d,)) for d in samples]
    at_a_pole = [result.success for result in results if result.x[0] < 1]
    assert len(at_a_pole) >= 3 and not any(at_a_pole)


@pytest.mark.parametrize("n", [2, 7, 12])
def test_the_model_finds_the_newton_step_of_a_known_hessian(n):
    """The gradient is small from the start, so the run is little but a verification."""
    convex = Convex(n, condition=1e3)
    answer = np.linalg.solve(convex.matrix, convex.load)
    x0 = answer + 1e-8 * np.linalg.solve(convex.matrix, convex.x0) / 3
    result = cgcore.scalcg(convex, x0, jac=True, hess_inv="differences")
    assert result.success and result.nfev <= 4 * n + 8
    np.testing.assert_allclose(result.hess_inv @ convex.matrix, np.eye(n), atol=1e-3)
    assert abs(result.x - answer).max() <= abs(x0 - answer).max()


def test_a_kink_is_no_success_at_a_wrong_point():
    for x0 in np.random.default_rng(5).normal(size=(10, 2)):
        result = cgcore.scalcg(lambda x: 10 * abs(x[0] - x[1]) + (x.sum() - 8) ** 2 + 1, x0)
        assert result.fun < 1 + (1e-5 if result.success else 0.1)


@pytest.mark.parametrize("n", [1000, 5000])
@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
def test_a_large_quadratic_whose_minimum_is_0_is_not_verified_at_every_step(n, spacing):
    weights = spacing(1, 100, n)
    result = cgcore.scalcg(lambda x: (weights @ x**2 / 2, weights * x), np.ones(n), jac=True)
    assert result.success and abs(result.x).max() < 1e-5
    assert result.nfev < 2 * result.nit


@pytest.mark.parametrize("blur", [6, 20])
@pytest.mark.parametrize("n", [1000, 4000])
def test_an_ill_posed_problem_with_exact_data_ends(n, blur):
    """Its f falls towards 0 ever more slowly, and x never settles."""
    kernel = np.exp(-((blur * np.fft.rfftfreq(n)) ** 2))

    def blurred(x):
        return np.fft.irfft(kernel * np.fft.rfft(x), n)

    data = blurred(np.random.default_rng(n).normal(size=n).cumsum())

    def fg(x):
        residual = blurred(x) - data
        return residual @ residual / 2, blurred(residual)

    result = cgcore.scalcg(fg, np.zeros(n), jac=True, maxfun=10_000)
    assert result.success and result.fun < 1e-8 * (data @ data)


def test_a_convex_fit_in_float32_does_not_seem_concave():
    """Rounding x spoils the products by which the directions of the model are made conjugate."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        design = rng.normal(size=(40, 20)) * np.geomspace(1, 0.01, 20)
        design = design @ np.linalg.qr(rng.normal(size=(20, 20)))[0]
        data = design @ rng.normal(size=20) + 0.1 * rng.normal(size=40)

        def fg(x, design=design, data=data):
            residual = design @ x.astype("f") - data
            return np.float32(residual @ residual / 2), (design.T @ residual).astype("f")

        result = cgcore.scalcg(fg, np.zeros(20), jac=True)
        assert result.success
        assert result.fun == pytest.approx(np.linalg.lstsq(design, data, None)[1][0] / 2, rel=1e-4)


@pytest.mark.parametrize("temperature", [5, 7])
@pytest.mark.parametrize("n", [10_000, 30_000])
def test_a_few_directions_do_not_vouch_for_a_stiff_problem_of_thousands(n, temperature):
    """The gradient is small from the start, and ten directions find next to none of the fall."""
    p = problems.get("ginzburg_landau", n=n, temperature=temperature)
    result = cgcore.scalcg(p.fg, p.x0, jac=True, maxfun=300)
    assert result.reason is Reason.MAXFUN


@pytest.mark.parametrize("n", [32, 36, 40, 44])
def test_woods_saddle_is_no_success_without_a_gradient(n):
    p = problems.get("wood", n=n)
    result = cgcore.scalcg(lambda x: p.fg(x)[0], p.x0)
    assert result.fun < 1e-6


def test_a_symmetric_start_does_not_end_on_its_saddle():
    t = np.linspace(0, 5, 30)
    y = np.exp(-0.5 * t) + np.exp(-3 * t)
    result = cgcore.scalcg(lambda k: ((np.exp(-np.outer(k, t)).sum(0) - y) ** 2).sum(), [1.0, 1.0])
    assert result.success and np.allclose(sorted(result.x), [0.5, 3], atol=1e-3)


@pytest.mark.parametrize("n", [8, 16, 20, 28])
def test_a_flat_minimum_is_not_examined_without_end(n):
    p = cgcore.problems.get("cantrell", n=n)
    result = cgcore.scalcg(p.fg, p.x0, jac=True)
    assert result.success and result.fun < 1e-6 and result.nfev < 600


@pytest.mark.parametrize("seed", range(6))
def test_a_redundant_parameter_stays_where_it_is(seed):
    """A common shift of the scores changes f by its rounding alone."""
    rng = np.random.default_rng(seed)
    features = np.c_[np.ones(6), rng.normal(size=(6, 2))]
    means = np.r_[1, features[:, 1:].mean(axis=0) + 0.05]
    result = cgcore.scalcg(lambda x: np.log(np.exp(features @ x).sum()) - means @ x, np.zeros(3))
    assert result.success and abs(result.x[0]) < 1 and result.nfev < 120


@pytest.mark.parametrize("method", [cgcore.scalcg, cgcore.cg, cgcore.mcg])
@pytest.mark.parametrize("seed", range(6))
def test_so_does_one_whose_gradient_is_noise(seed, method):
    """The noise stands for the rounding of terms of size 1 + |x[0]|, which cancel."""
    rng, fg = np.random.default_rng(seed), Convex(4)

    def padded(x):
        f, g = fg(x[1:])
        return f, np.r_[1e-16 * (1 + abs(x[0])) * rng.normal(), g]

    start = 0.1 * (seed % 2)
    result = method(padded, np.r_[start, fg.x0], jac=True)
    assert result.success and abs(result.x[0] - start) < 1e-9
    # The level direction is followed far out, which takes about ten of these calls.
    assert result.nfev <= method(fg, fg.x0, jac=True).nfev + 40 + 10 and "x[0]" in result.message


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("seed", range(12))
def test_a_start_at_0_that_is_the_minimum(seed, jac):
    """Refitting residuals: the gradient is rounding error, and x has no size to judge it by."""
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(40, 6)), rng.normal(size=40)
    b -= A @ np.linalg.lstsq(A, b, rcond=None)[0]

    def fg(x):
        return np.sum((A @ x - b) ** 2), 2 * A.T @ (A @ x - b)

    result = cgcore.scalcg(fg if jac else value(fg), np.zeros(6), jac=jac)
    assert result.success and abs(result.x).max() < 1e-7
    # As at any start that is the minimum, the units and six curvatures have to be measured.
    assert result.nfev <= 20 or jac is None


@pytest.mark.parametrize("seed", range(6))
def test_a_sum_of_violations_that_falls_to_0(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, 6))
    A *= np.sign(A @ rng.normal(size=6))[:, None]
    result = cgcore.scalcg(lambda x: np.sum(np.maximum(1 - A @ x, 0) ** 2), np.zeros(6))
    gradient = -2 * A.T @ np.maximum(1 - A @ result.x, 0)
    assert result.success and abs(gradient).max() <= 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_a_coefficient_whose_best_value_is_infinite(seed):
    """A rare category with one outcome only: f is flat on one side and a wall on the other."""
    A = np.random.default_rng(seed).normal(size=(80, 3))
    A[:, 0] = np.arange(80) < 3
    result = cgcore.scalcg(lambda x: np.logaddexp(0, -A @ x).sum(), np.zeros(3))
    rest = minimize(lambda x: np.logaddexp(0, -A[3:, 1:] @ x).sum(), np.zeros(2))
    assert result.success and result.fun == pytest.approx(rest.fun, abs=1e-6)


@pytest.mark.parametrize("problem", [springs, softmax])
@pytest.mark.parametrize("seed", range(12))
def test_a_minimum_that_is_not_isolated_with_gtol_out_of_reach(problem, seed):
    f, x0 = problem(np.random.default_rng(seed))
    result = cgcore.scalcg(lambda x: 1e8 * f(x), x0)
    assert result.success and abs(result.x).max() < 100
    assert f(result.x) <= minimize(f, result.x).fun + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_a_run_does_not_linger_once_its_steps_are_rounding_errors(seed):
    """The default gtol is out of reach. A stall of the ordinary kind takes 100 iterations."""
    rng = np.random.default_rng(seed)
    A, b = 1e7 * rng.normal(size=(150, 10)), 1e7 * rng.normal(size=150)
    result = cgcore.scalcg(
        lambda x: (np.sum((A @ x - b) ** 2), 2 * A.T @ (A @ x - b)), np.zeros(10), jac=True
    )
    assert result.reason is Reason.DECREMENT and result.nit < 70
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-10)


def scalcg(fun, x0, jac):
    return cgcore.scalcg(fun, x0, jac=jac)


@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize("family", families.FAMILIES, ids=lambda family: family.__name__)
def test_seeded_families_of_fits(family, jac):
    runs = families.outcomes(scalcg, family, jac, range(3))
    assert not any(run.false_success or run.raised for run in runs)
    assert sum(run.solved for run in runs) >= 2


def double_well(x):
    """From equal values, the gradient never leaves the line that holds the saddle at 0."""
    u, v = x[0] + x[1], x[0] - x[1]
    along = 4 * v * (v * v - 1)
    return u * u + (v * v - 1) ** 2, np.array([2 * u + along, 2 * u - along])


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("padding", "jac"), [(0, None), (29, None), (0, True), (29, True), (1000, True)]
)
def test_units_gradients_and_padding_do_not_change_the_verdict(unit, padding, jac):
    weights = np.linspace(1, 3, padding)

    def fg(x):
        f, g = double_well(x)
        return unit * (f + weights @ (x[2:] - 1) ** 2), unit * np.r_[g, 2 * weights * (x[2:] - 1)]

    result = cgcore.scalcg(fg if jac else value(fg), np.r_[1, 1, np.zeros(padding)], jac=jac)
    assert result.success and result.fun < 1e-8 * unit * max(1, weights.sum())


def test_every_method_leaves_a_saddle_even_with_a_gradient_of_0(method):
    result = method(double_well, [0.0, 0.0], jac=True)
    assert result.success and result.fun < 1e-9


def test_a_maximum_on_a_bound_is_left():
    result = cgcore.scalcg(lambda x: (x[0] ** 2 - 1) ** 2, [0.0], bounds=[(0, None)])
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("jac", [True, None])
def test_a_run_with_a_cap_is_a_prefix_of_the_run_without(jac):
    whole, messages = Logged(double_well if jac else value(double_well)), []
    for cap in range(1, cgcore.scalcg(whole, [1.0, 1.0], jac=jac).nfev):
        capped = Logged(whole.fg)
        result = cgcore.scalcg(capped, [1.0, 1.0], jac=jac, maxfun=cap)
        assert result.reason is Reason.MAXFUN or result.fun == pytest.approx(min(whole.values))
        # Without a gradient, the last calls go to the differences at the point that is returned.
        points = np.array(capped.points).reshape(-1, 2)
        differs = (points != whole.points[: len(points)]).any(axis=1)
        assert not differs[: None if jac else -4].any()
        assert (points[differs] == result.x).any(axis=1).all()
        messages.append(result.message)
    assert any("looked final" in message for message in messages)


def test_a_success_names_the_variables_that_f_does_not_determine():
    result = cgcore.scalcg(lambda x: (x[0] - 1) ** 2 + (x[1] + x[2] - 3) ** 2 + 1, [0.5, 1, 1])
    assert result.success and "does not determine x[1], x[2]:" in result.message
    assert "determine" not in cgcore.scalcg(rosen, START).message


def test_a_point_that_runs_off_to_infinity_is_no_success():
    result = cgcore.scalcg(lambda x: (1 + 1 / x[0], -1 / x**2), [1.0], jac=True)
    assert result.x[0] > 1e6 and not result.success


@pytest.mark.filterwarnings("ignore:Maximum number")
def test_a_remedy_at_the_cap_takes_no_further_iteration(capsys):
    """The start is a saddle, so the verification finds a lower point before any step."""
    result = cgcore.scalcg(double_well, [0.0, 0.0], jac=True, maxiter=0, disp=True)
    assert "veto" in capsys.readouterr().out
    assert result.nit == 0 and result.reason is Reason.MAXITER


def test_disp_tells_of_each_veto(capsys):
    cgcore.scalcg(double_well, [1.0, 1.0], jac=True, disp=True)
    assert "veto: the verification has found a point that is lower by" in capsys.readouterr().out


def test_a_warm_start_stays_a_few_calls():
    def calls(seed):
        convex = Convex(20, seed, bend=1)
        solver = cgcore.Solver(convex.x0)
        solver.reset(solver.solve(convex, jac=True).x, keep_memory=True)
        assert solver.solve(convex, jac=True).success
        return solver.result.nfev

    assert np.mean([calls(seed) for seed in range(20)]) <= 10


@pytest.mark.parametrize("seed", range(0, 20, 2))
@pytest.mark.parametrize("unit", [1e-12, 1e-8, 1e-6, 1, 1e8])
def test_a_warm_start_on_another_problem_finds_its_minimum(unit, seed):
    first, second = Convex(20, seed, bend=1), Convex(20, seed + 1, bend=1)
    solver = cgcore.Solver(first.x0)
    solver.reset(solver.solve(first, jac=True).x, keep_memory=True)
    result = solver.solve(lambda x: [unit * part for part in second(x)], jac=True)
    expected = cgcore.scalcg(second, second.x0, jac=True, gtol=1e-7).x
    assert result.success and abs(result.x - expected).max() < 1e-2 * abs(expected).max()


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("power", [2, 3])
@pytest.mark.parametrize("weight", [1e-3, 1e-5, 1e-7])
def test_a_faint_fall_that_speeds_up_is_no_success(weight, power, jac):
    def fg(x):
        f = 100 + (x[0] - 1) ** 2 - weight * x[1] ** power
        return f, np.array([2 * (x[0] - 1), -weight * power * x[1] ** (power - 1)])

    assert not cgcore.scalcg(fg if jac else value(fg), [0.3, 0.6], jac=jac).success
