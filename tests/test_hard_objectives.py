"""Domains, scales and broken objectives: every method carries on, or says truly why it cannot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, rosen, rosen_der
from support import CENTRE, START, Convex, Logged, bowl, rosenbrock

import cgcore
from cgcore import Reason


def solved(result, x, atol=1e-4):
    assert result.success, result.message
    assert_allclose(result.x, x, atol=atol, rtol=0)


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("start", [1e-6, 0.4, 7.0, 300.0])
def test_steps_back_into_the_domain(method, start, outside):
    def barrier(x):
        return (30 * x - np.log(x)).sum() if (x > 0).all() else outside, 30 - 1 / x

    solved(method(barrier, [start, 2 * start], jac=True), 1 / 30)


def test_steps_back_from_a_gradient_that_is_not_finite(method):
    def fg(x):
        return (x - np.sqrt(abs(x))).sum(), 1 - 0.5 / np.sqrt(x)

    solved(method(fg, [0.6, 0.9], jac=True), 0.25)


def test_a_masked_value_is_no_number(method):
    solved(method(lambda x: ((50 * x - np.ma.log(x)).sum(), 50 - 1 / x), [60.0], jac=True), 0.02)
    hidden = np.ma.array([0.0], mask=True)
    assert method(lambda x: (1.0, hidden), [1.0], jac=True).reason is Reason.NOT_FINITE
    with pytest.raises(ValueError, match="x0 must be finite"):
        method(bowl, hidden, jac=True)


def entropy(x):
    return x @ np.log(x) + 5 * x.sum(), np.log(x) + 6


def test_searches_that_end_at_the_edge_are_not_taken_for_rounding(method):
    solved(method(entropy, np.linspace(0.1, 9, 20), jac=True), np.exp(-6), 1e-6)


def test_the_default_keeps_clear_of_a_soft_edge():
    result = cgcore.scalcg(entropy, np.linspace(0.1, 9, 50), jac=True, return_all=True)
    assert result.success and result.nfev < 1000 and np.min(result.allvecs) > 1e-12


def test_a_stalled_run_goes_on_if_f_still_falls():
    p = cgcore.problems.get("nondiagonal")
    solved(cgcore.ecg(p.fg, p.x0, jac=True, gtol=1e-5), 1, 1e-3)


def test_no_gradient_is_needed_where_f_is_not_finite(method):
    def fg(x):
        return (x[0] - 0.1 * np.log(x[0]), 1 - 0.1 / x) if x[0] > 0 else (np.inf, None)

    solved(method(fg, [0.5], jac=True), 0.1)


def test_a_first_step_that_overflows(method):
    t = np.linspace(0, 2000, 7)

    def fg(rate):
        model = np.exp(rate * t)
        misfit = model - np.exp(1e-3 * t)
        return misfit @ misfit, [2 * misfit @ (model * t)]

    assert method(fg, [0.0], jac=True).x[0] == pytest.approx(1e-3, abs=1e-8)


@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1e-8, 1e8, 1e30, 1e100])
def test_the_scale_of_f_does_not_matter(method, scale):
    convex = Convex(8, bend=1)
    problems = [(convex, convex.x0), (rosenbrock, START)]
    for fg, x0 in problems[: 1 if method is cgcore.bb else 2]:
        plain = method(fg, x0, jac=True, gtol=1e-7)
        scaled = method(
            lambda x, fg=fg: (scale * fg(x)[0], scale * fg(x)[1]), x0, jac=True, gtol=1e-7 * scale
        )
        solved(scaled, plain.x)
        assert scaled.nfev <= 5 * plain.nfev


@pytest.mark.parametrize("scale", [1e-170, 1e170])
@pytest.mark.parametrize("norm", [2, np.inf])
def test_a_gradient_whose_square_is_out_of_range(method, scale, norm):
    def fg(x):
        return scale * bowl(x)[0], scale * bowl(x)[1]

    solved(method(fg, np.zeros(3), jac=True, gtol=1e-5 * scale, norm=norm), CENTRE)


@pytest.mark.parametrize("unit", [1e-10, 1e10, 1e25])
def test_the_scale_of_x_does_not_matter(method, unit):
    def fg(x):
        f, g = bowl(x / unit)
        return f, g / unit

    solved(method(fg, np.full(3, unit), jac=True, gtol=1e-6 / unit), unit * CENTRE, 1e-5 * unit)


def test_a_minimum_near_1e10(method):
    solved(
        method(lambda x: bowl(x - 1e10), np.full(3, 1e10), jac=True, gtol=1e-3), 1e10 + CENTRE, 1e-3
    )


@pytest.mark.parametrize("offset", [1e6, -1e9, 1e13, 1e20])
def test_a_large_constant_in_f(method, offset):
    fg, x0, least = rosenbrock, START, 1
    if method is cgcore.bb or (method is cgcore.gbb and offset == 1e20):  # unguarded without f
        fg, x0, least = bowl, np.zeros(3), CENTRE
    result = method(lambda x: (offset + fg(x)[0], fg(x)[1]), x0, jac=True)
    assert result.success and fg(result.x)[0] <= max(1e-6, 4 * abs(np.spacing(offset)))
    assert_allclose(result.x, least, atol=1e-2)


@pytest.mark.parametrize("far", [300, 1e5, 1e8])
def test_a_long_stretch_of_constant_gradient(method, far):
    def exponential(x):
        e = np.exp(x - far)
        return (e - (x - far)).sum(), e - 1

    def huber(x):
        g = np.clip(x - far, -1, 1)
        return (g * (x - far - g / 2)).sum(), g

    for fg in (exponential, huber):
        solved(method(fg, [0.0], jac=True), far, atol=1.4e-3)  # f is then within 1e-6.
    if method is not cgcore.bb:
        solved(method(huber, [0.0, far / 2, 3 * far], jac=True), far)


def test_a_near_kink_keeps_its_progress(method):
    def fg(x):
        return abs(x[0] + 5) ** 1.01, 1.01 * np.sign(x + 5) * abs(x + 5) ** 0.01

    result = method(fg, [-1.7], jac=True)
    assert result.fun == fg(result.x)[0] < 1e-3 and result.reason is not Reason.BAD_GRADIENT


@pytest.mark.parametrize(
    "fg", [lambda x: (np.nan, 0 * x), lambda x: (-np.inf, 0 * x), lambda x: (1.0, [0, np.nan])]
)
def test_a_start_that_is_not_finite(method, fg):
    result = method(fg, START, jac=True)
    assert (result.reason, result.status, result.nfev) == (Reason.NOT_FINITE, 3, 1)
    assert np.array_equal(result.x, START) and "starting point" in result.message


def test_a_minimum_on_the_edge_of_the_domain(method):
    result = method(lambda x: (x[0] if x[0] >= 1 else np.nan, [1.0]), [4.0], jac=True)
    assert result.reason is Reason.NOT_FINITE and result.fun == pytest.approx(1, abs=1e-6)


UNBOUNDED = {
    "linear": lambda x: (x.sum(), np.ones(2)),
    "concave": lambda x: (-x @ x, -2 * x),
    "saddle": lambda x: (x[0] ** 2 - x[1] ** 2, [2 * x[0], -2 * x[1]]),
    "cubic": lambda x: ((x**3).sum(), 3 * x * x),
    "exponential": lambda x: (-np.exp(x).sum(), -np.exp(x)),
}


@pytest.mark.parametrize("kind", UNBOUNDED)
def test_unbounded_below(method, kind):
    result = method(UNBOUNDED[kind], START, jac=True)
    assert (result.reason, result.status) == (Reason.UNBOUNDED, 2)
    assert result.nfev < 1000 and np.isfinite([result.fun, *result.x, *result.jac]).all()


def test_a_run_that_is_still_falling_is_no_success_at_its_review():
    """The variables grow so unequal that a probe which moves one leaves the other as it is."""
    for x0 in START * np.random.default_rng(0).uniform(0.7, 1.3, (30, 2)):
        assert cgcore.ecg(UNBOUNDED["cubic"], x0, jac=True).reason is Reason.UNBOUNDED


@pytest.mark.parametrize("n", [2, 3, 10, 50])
def test_the_default_names_a_trough_without_end(n):
    rng, along = np.random.default_rng(n), np.eye(n)[0]
    for _ in range(10):
        w = rng.uniform(1, 10, n) * (1 - along)
        result = cgcore.scalcg(
            lambda x, w=w: (x[0] + w @ x**2, along + 2 * w * x), rng.normal(size=n), jac=True
        )
        assert result.reason is Reason.UNBOUNDED and result.nfev < 1500


WRONG = {
    "sign": lambda g: -g,
    "one sign": lambda g: g * [1, 1, -1],
    "order": lambda g: g[::-1],
    "offset": lambda g: g + 30,
    "constant": lambda g: np.ones(3),
}


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("kind", WRONG)
def test_a_wrong_gradient_is_named(method, kind, offset):
    fg = Logged(lambda x: (offset + bowl(x)[0], WRONG[kind](bowl(x)[1])))
    result = method(fg, np.zeros(3), jac=True)
    assert result.fun <= fg.values[0] and result.fun == offset + bowl(result.x)[0]
    if result.success:  # a nonmonotone method may climb to where the wrong gradient vanishes
        assert method in (cgcore.bb, cgcore.gbb) and np.abs(fg(result.x)[1]).max() <= 1e-5
    elif method is not cgcore.bb:  # which never looks at f
        assert result.reason is Reason.BAD_GRADIENT and result.nfev < 2000


def test_a_gradient_that_only_slows_the_run_is_named_too():
    result = cgcore.scg(lambda x: (rosenbrock(x)[0], rosenbrock(x)[1] * 1e6), START, jac=True)
    assert result.reason is Reason.BAD_GRADIENT and result.nfev < 1000


def test_the_message_quotes_both_slopes():
    result = cgcore.scalcg(lambda x: (3 * x[0], [-3.0]), [1.0], jac=True)
    assert "slope of -3," in result.message and "give 3." in result.message


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 11])
def test_precision_and_noise_are_not_blamed_on_the_gradient(method, seed):
    convex, rng = Convex(6, seed, bend=1), np.random.default_rng(seed)

    def single(x):
        f, g = convex(x.astype(np.float32))
        return np.float32(f), g.astype(np.float32)

    def noisy(x):
        f, g = convex(x)
        return f + 1e-7 * rng.standard_normal(), g + 1e-6 * rng.standard_normal(6)

    for fg in (convex, single, noisy):
        result = method(fg, convex.x0, jac=True, gtol=1e-300)
        assert (result.reason, result.status) == (Reason.PRECISION, 2), result.message
        assert np.abs(convex(result.x)[1]).max() < 1e-2
        assert "gtol of 1e-300" in result.message and "Raise gtol" in result.message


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
