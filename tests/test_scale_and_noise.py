"""Small parameters, narrow wells, noisy and quantised values: the answer, or a true failure."""

import json
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.ndimage import laplace
from scipy.optimize import least_squares, minimize, rosen, rosen_der
from scipy.special import expit, logsumexp
from support import CENTRE, START, Convex, Logged, bowl, glm, rosenbrock, value

import cgcore
from cgcore import Reason
from cgcore._core.probes import decrement
from cgcore._core.probes.site import Site


def noisy(f, size, seed=0):
    return lambda x: f(x) * (1 + size * (zlib.crc32(x.tobytes(), seed) / 2**31 - 1))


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


@pytest.mark.parametrize("diff", [None, "2-point", "3-point"])
def test_a_step_that_the_user_gives_is_kept(diff):
    fun = Logged(lambda x: np.cosh(np.rint((x[0] - 7e9) * 20) / 20 / 50))
    result = cgcore.scalcg(fun, [7e9 + 45], eps=0.5, diff=diff)
    assert abs(result.x[0] - 7e9) <= 0.5 and abs(fun.points[1] - fun.points[0]) == 0.5
    lifetime = cgcore.scalcg(
        lambda x: np.log(x[0] / 4.7e-6) ** 2, [2e-6], finite_diff_rel_step=1e-4, diff=diff
    )
    assert lifetime.x[0] == pytest.approx(4.7e-6, rel=2e-4)


@pytest.mark.parametrize("size", [1e-13, 1e-10, 1e-8])
@pytest.mark.parametrize("seed", range(3))
def test_faint_noise_costs_little(size, seed):
    for f, x0, best in [(value(bowl), np.zeros(3), CENTRE), (rosen, START, 1)]:
        result = cgcore.scalcg(noisy(lambda x, f=f: 1 + f(x), size, seed), x0)
        assert result.success and result.nfev < 900
        assert_allclose(result.x, best, atol=max(1e-4, 30 * size**0.5))


@pytest.mark.parametrize("decimals", [1, 3, 6, 9])
def test_a_value_read_from_a_printout(decimals):
    for x0 in ([0.0, 0, 0], [2.0, 1, 2.5]):
        result = cgcore.scalcg(lambda x: round(bowl(x)[0] - 40, decimals), x0)
        assert bowl(result.x)[0] < 30 * 10.0**-decimals
        assert result.success or "noise" in result.message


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
        assert not result.success or abs(result.x[0] + result.x[1] * t - line).max() < 0.01


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-5])
def test_loose_sensitivities_are_not_called_a_wrong_gradient(rtol):
    t = np.linspace(0.3, 6, 15)

    def exact(p):
        return p[1] / p[0] * (1 - np.exp(-p[0] * t))

    y = exact([0.8, 2]) + np.random.default_rng(4).normal(0, 0.05, 15)

    def fg(p):
        def rates(_, s):
            return [p[1] - p[0] * s[0], -s[0] - p[0] * s[1], 1 - p[0] * s[2]]

        s = solve_ivp(rates, (0, 6), [0, 0, 0], t_eval=t, rtol=rtol).y
        return ((s[0] - y) ** 2).sum(), 2 * s[1:] @ (s[0] - y)

    result = cgcore.scalcg(fg, [0.5, 1.0], jac=True)
    assert result.reason is not Reason.BAD_GRADIENT and result.nfev < 2000
    assert_allclose(result.x, least_squares(lambda p: exact(p) - y, [0.8, 2]).x, atol=0.03)


def test_a_small_slip_in_a_gradient_is_still_named():
    result = cgcore.scalcg(rosen, START, jac=lambda x: rosen_der(x) * [1, 0.5] + [0, 0.3])
    assert result.reason is Reason.BAD_GRADIENT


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
    assert (capped.reason, capped.nit) == (Reason.MAXITER, 3) and "settled" in capped.message


@pytest.mark.parametrize("jac", [True, None])
def test_a_start_at_a_solution_takes_a_few_probes(jac):
    convex = Convex(5, bend=1)
    x = cgcore.scalcg(convex, convex.x0, jac=True, gtol=1e-12).x
    result = cgcore.scalcg(convex if jac else value(convex), x, jac=jac)
    assert result.success and result.nit == 0 and result.nfev <= (5 if jac else 35)


def test_a_kink_is_no_success_at_a_wrong_point():
    for x0 in np.random.default_rng(5).normal(size=(10, 2)):
        result = cgcore.scalcg(lambda x: 10 * abs(x[0] - x[1]) + (x.sum() - 8) ** 2 + 1, x0)
        assert not result.success or result.fun < 1 + 1e-5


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


@pytest.mark.parametrize("size", [1e150, 1e240, 1e300])
def test_the_objective_never_sees_a_point_that_is_not_finite(method, size):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        fg = Logged(lambda x, r=rng: (bowl(x)[0], bowl(x)[1] * size ** r.integers(-1, 2, 3)))
        method(fg, np.zeros(3), jac=True, maxfun=60)
        assert np.isfinite(fg.points).all()


def test_many_long_searches_still_let_a_run_go_on():
    """Each search meets the edge of the domain, and each diagnosis finds f still falling."""
    result = cgcore.cg(
        lambda x: (x @ np.log(x), np.log(x) + 1), np.geomspace(1e-3, 9, 30), jac=True
    )
    assert result.success


def test_a_complex_dtype_with_a_real_value():
    def fg(x):
        return bowl(x)[0] * (1 + 1e-17j), bowl(x)[1] + 0j

    assert cgcore.scalcg(fg, np.zeros(3), jac=True).success
    assert cgcore.scalcg(lambda x: np.complex64(bowl(x)[0]), np.zeros(3)).fun < 1e-6


def test_a_result_can_be_logged_as_json():
    result = minimize(rosen, START, method=cgcore.scalcg)
    logged = json.loads(json.dumps({k: v for k, v in result.items() if np.ndim(v) == 0}))
    assert Reason(logged["reason"]) is result.reason
    assert f"{Reason.GTOL}" == str(Reason.GTOL) == "Reason.GTOL"


def test_options_as_scipy_takes_them():
    def run(**options):
        return minimize(rosen, START, jac=rosen_der, method=cgcore.scalcg, options=options)

    assert (
        run(maxiter=10.1).nit == 11 and run(disp=0.0).success and run(gtol=-1, maxiter=5).nit == 5
    )
    assert cgcore.scalcg(rosen, START, eps=-1e-8).fun < 1e-8
    assert "not known" in cgcore.scalcg(rosen, np.zeros(20), maxfun=5).message


def test_a_symmetric_start_does_not_end_on_its_saddle():
    t = np.linspace(0, 5, 30)
    y = np.exp(-0.5 * t) + np.exp(-3 * t)
    result = cgcore.scalcg(lambda k: ((np.exp(-np.outer(k, t)).sum(0) - y) ** 2).sum(), [1.0, 1.0])
    assert result.success and np.allclose(sorted(result.x), [0.5, 3], atol=1e-3)


@pytest.mark.parametrize("n", [8, 16, 20, 28])
def test_a_flat_minimum_is_not_examined_without_end(n):
    p = cgcore.problems.get("cantrell", n=n)
    result = cgcore.scalcg(p.fg, p.x0, jac=True)
    assert result.success and result.fun < 1e-6 and result.nfev < 400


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
    assert result.nfev <= method(fg, fg.x0, jac=True).nfev + 30


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("seed", range(4))
def test_a_start_at_0_that_is_the_minimum(seed, jac):
    """Refitting residuals: the gradient is rounding error, and x has no size to judge it by."""
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(40, 6)), rng.normal(size=40)
    b -= A @ np.linalg.lstsq(A, b, rcond=None)[0]

    def fg(x):
        return np.sum((A @ x - b) ** 2), 2 * A.T @ (A @ x - b)

    result = cgcore.scalcg(fg if jac else value(fg), np.zeros(6), jac=jac)
    assert result.success and abs(result.x).max() < 1e-7
    assert result.nfev <= 5 or jac is None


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


def test_a_redundant_parameter_takes_no_vast_unit_from_the_start():
    fg, units = Convex(5), np.array([1e-4, 1e-2, 1, 1e2, 1e4])

    def padded(x):
        f, g = fg(x[1:] / units)
        return f, np.r_[1e-16, g / units]

    logged = Logged(padded)
    cgcore.scalcg(logged, np.r_[0, units], jac=True, maxiter=3)
    assert max(abs(point[0]) for point in logged.points) < 1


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


@pytest.mark.parametrize("problem", [springs, softmax])
@pytest.mark.parametrize("seed", range(4))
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


@pytest.mark.parametrize("mass", [1, 0.01])
@pytest.mark.parametrize("width", [1e-6, 1e-2])
def test_variables_far_from_a_source_are_not_taken_for_badly_scaled(width, mass):
    """Their values and gradients stay tiny for the whole run, but their units are the same."""
    t = np.linspace(-1, 1, 81)
    source = np.exp(-(t[:, None] ** 2 + t**2) / width)

    def fg(x):
        product = mass * x - laplace(x, mode="constant")
        return np.sum(x * (product / 2 - source)), product - source

    result, plain = (cgcore.scalcg(fg, 0 * source, jac=True, gtol=gtol) for gtol in (None, 1e-5))
    assert result.success and result.nfev <= 1.1 * plain.nfev + 15


@pytest.mark.parametrize("room", [1, 10**6])
def test_the_model_by_gradients_finds_the_newton_step(room, monkeypatch):
    monkeypatch.setattr(decrement, "ROOM", room)
    rng, one = np.random.default_rng(0), np.ones(8)
    root, g = rng.normal(size=(30, 8)), rng.normal(size=8)
    hessian = root.T @ root
    site = Site(0 * one, 0, g.copy(), one, one, one, -9 * one, 9 * one, 1e-8, 1, False, float)
    probes, answer = decrement.model_by_gradients(site), None
    with pytest.raises(StopIteration) as end:
        for _ in range(100):
            s = probes.send(answer)[0]
            answer = s @ (g + hessian @ s / 2), g + hessian @ s
    step, decrease = end.value.value.newton_step()
    assert_allclose(step, np.linalg.solve(hessian, -g), atol=1e-9)
    assert decrease == pytest.approx(-g @ step / 2)


def test_a_point_far_above_the_start_is_no_minimum_whatever_its_noise():
    """Curvature from long ago makes the noise look larger than f, so that f seems level."""
    one = np.ones(1)
    site = Site(1e30 * one, 1e30, one, one, 1e30 * one, one, -np.inf * one, np.inf * one, 1e34,
                fall=-1e30, differenced=False, total=float)  # fmt: skip
    probes, answer = decrement.Examiner().decrement(site, 0.0, False), None
    with pytest.raises(StopIteration) as end:
        for _ in range(100):
            x = site.x + probes.send(answer)[0]
            answer = abs(x[0]), np.sign(x)
    assert not end.value.value.at_minimum
