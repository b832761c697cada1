"""Constrained problems as people pose them. Each takes the method, and asserts the right result."""

# ruff: noqa: B023  (Each function is used within the turn of the loop that makes it.)
import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, minimize, nnls

BUDGET = {"type": "eq", "fun": lambda w: np.sum(w) - 1}


# Atoms of C, H and O in CH4, CO, CO2, H2, H2O, O2, C2H6 and OH, and rough values of G / RT near
# 900 K.
ATOMS = np.array(
    [[1, 1, 1, 0, 0, 0, 2, 0], [4, 0, 0, 2, 2, 0, 6, 1], [0, 1, 2, 0, 1, 2, 0, 1]], float
)


ENERGIES = np.array([1.4, -25.2, -51.6, 0.0, -25.7, 0.0, 12.3, 3.2])


def brief(result):
    return result.success, result.message, result.fun, result.x[:8], result.nfev


def covariance(seed, n, scale):
    rng = np.random.default_rng(seed)
    returns = rng.normal(size=(250, 1)) * rng.uniform(0.5, 1.2, n) + rng.normal(
        size=(250, n)
    ) * rng.uniform(0.5, 2, n)
    return np.cov(scale * returns.T)


def on_simplex(A):
    """The weights, at least 0 and of sum 1, that minimise |A w|. The reduction to nnls is exact."""
    A = A / np.linalg.norm(A, 2)
    w = nnls(np.vstack([A, np.ones(A.shape[1])]), np.r_[np.zeros(len(A)), 1], maxiter=10000)[0]
    return w / w.sum()


def equilibrium(atoms, energies, totals):
    """The amounts of an ideal gas, by Newton's method on the potentials of the elements."""

    def amounts(log_total):
        u = np.linalg.lstsq(atoms.T, energies, rcond=None)[0] - 30

        def dual(u):
            with np.errstate(over="ignore"):
                return np.exp(atoms.T @ u - energies + log_total).sum() - totals @ u

        for _ in range(500):
            n = np.exp(atoms.T @ u - energies + log_total)
            if np.all(abs(atoms @ n - totals) < 1e-12 * totals):
                break
            H = atoms * n @ atoms.T
            step = np.linalg.solve(H + 1e-14 * np.diag(H.diagonal()), totals - atoms @ n)
            step *= min(1, 2 / abs(step).max())
            while dual(u + step) > dual(u) + 1e-13 * abs(dual(u)):
                step /= 2
            u += step
        return n

    middle = np.log(totals.sum())
    return amounts(
        brentq(lambda s: np.log(amounts(s).sum()) - s, middle - 3, middle + 1, xtol=1e-13)
    )


def gibbs(n, energies):
    return n @ (energies + np.log(n / n.sum()))


def distance(x):
    return ((x - [1, 2]) ** 2).sum()


def linear_programme(seed, n):
    """Its solution is a chosen vertex."""
    r = np.random.default_rng([1, seed])
    x, low, eq = r.uniform(0.5, 5, n), n // 3, n // 4
    x[:low] = 0
    A = r.normal(size=(2 * n, n))
    lower = A @ x - np.r_[np.zeros(n - low), r.uniform(0.1, 3, n + low)]
    y = np.r_[r.normal(size=eq), r.uniform(0.1, 2, n - low - eq), np.zeros(n + low)]
    c = A.T @ y + np.r_[r.uniform(0.1, 2, low), np.zeros(n - low)]
    rows = LinearConstraint(A, lower, np.r_[lower[:eq], np.full(2 * n - eq, np.inf)])
    return dict(
        fun=lambda z: c @ z,
        jac=lambda z: c,
        constraints=rows,
        bounds=Bounds(0, np.inf),
        x0=[np.zeros(n), np.ones(n), r.uniform(0, 10, n)][seed % 3],
    ), c @ x


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def truss(areas, digits):
    """The mass of the ten-bar truss, and its margins of stress and sag, from a program that
    prints so many digits."""
    nodes = 0.0254 * np.array([[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0]])
    i, j = np.transpose(
        [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    )
    lengths = np.linalg.norm(nodes[j] - nodes[i], axis=1)
    strains = ((np.eye(6)[j] - np.eye(6)[i])[:, :4, None] * (nodes[j] - nodes[i])[:, None]).reshape(
        10, 8
    ) / lengths[:, None] ** 2
    moves = np.linalg.solve(
        68.95e9 * strains.T * (areas * lengths) @ strains, -444822 * (np.eye(8)[3] + np.eye(8)[7])
    )
    printed = np.vectorize(lambda v: float(f"{v:.{digits}g}"))
    shares = np.r_[printed(68.95e9 * strains @ moves) / 172.4e6, printed(moves) / 0.0508]
    return float(printed(2768 * areas @ lengths)), np.r_[1 - shares, 1 + shares]


def lightest_truss(method, digits, most_calls):
    margins = {"type": "ineq", "fun": lambda x: truss(x, digits)[1]}
    r = method(
        lambda x: truss(x, digits)[0],
        np.full(10, 0.01),
        bounds=Bounds(6.45e-5, 0.03),
        constraints=margins,
        maxfun=most_calls,
    )
    assert r.success and r.fun < 2305, (
        r.reason,
        r.fun,
        r.nfev,
    )  # Its two minima are 2295.5 and 2302.7.


def case_start_beside_a_pole(method):
    """One variable starts a hundredth from the pole of a tangent, and two others must obey
    cubic inequalities."""
    result = minimize(
        lambda x: (x[0] - 3) ** 2 + (x[1] - 3) ** 2 + (np.tan(x[2]) + 0.8) ** 2,
        [-1.6, -1.9, 1.56],
        bounds=[(-4, 8), (-4, 8), (-1.5707, 1.5707)],
        constraints={"type": "ineq", "fun": lambda x: [x[0] - x[1] ** 3, x[1] - x[0] ** 3]},
        method=method,
    )
    # The feasible set has two parts, and each has one local minimum.
    corner = min(abs(result.x[:2] - end).max() for end in (1, -1))
    assert result.success and corner < 1e-3 and abs(np.tan(result.x[2]) + 0.8) < 1e-2, brief(result)


def case_every_equality_twice(method):
    """A circle is fitted through the feet of 12 points on it, and each foot's equality is
    listed twice."""
    rng = np.random.default_rng(0)
    turn = rng.uniform(0, 2 * np.pi, 12)
    points = (
        [[3], [-2]] + 5 * np.array([np.cos(turn), np.sin(turn)]) + 0.2 * rng.normal(size=(2, 12))
    )
    on = {
        "type": "eq",
        "fun": lambda p: ((p[3:].reshape(2, -1) - p[:2, None]) ** 2).sum(0) - p[2] ** 2,
    }
    right = minimize(
        lambda p: np.var(np.hypot(*(points - p[:, None]))) * 12, [3, -2], method="BFGS"
    ).fun
    result = minimize(
        lambda p: ((p[3:] - points.ravel()) ** 2).sum(),
        np.r_[2, -1, 4, points.ravel()],
        constraints=[on, on],
        method=method,
    )
    assert result.success and abs(result.fun / right - 1) < 1e-4, (brief(result), right)


def case_more_equalities_than_variables(method):
    """Three consistent trigonometric equalities pin two variables."""
    rows = NonlinearConstraint(
        lambda x: [np.sin(x[0] - 1), np.cos(x[1]) - np.cos(0.5), np.sin(x[0] - 2 * x[1])], 0, 0
    )
    result = minimize(lambda x: x @ x, [0.6, 0.9], constraints=rows, method=method)
    assert result.success and np.allclose(result.x, [1, 0.5], atol=1e-5), brief(result)


def case_contradiction_is_no_success(method):
    """A sum must be both at least 3 and at most 2: no start gives a success."""
    rows = [
        {"type": "ineq", "fun": lambda x: x[0] + x[1] - 3, "jac": lambda x: np.array([1, 1, 0])},
        {"type": "ineq", "fun": lambda x: 2 - x[0] - x[1], "jac": lambda x: np.array([-1, -1, 0])},
    ]
    for x0 in np.random.default_rng(0).random((5, 3)):
        result = minimize(lambda x: x @ x, x0, jac=lambda x: 2 * x, constraints=rows, method=method)
        assert not result.success and np.isfinite(result.x).all(), brief(result)


def case_gas_without_carbon(method):
    """The same gases with no carbon in the feed, so that one balance holds four amounts on
    their bounds."""
    totals, left = np.array([0.0, 6.0, 2.0]), ATOMS[0] == 0
    right = np.zeros(8)
    right[left] = equilibrium(ATOMS[1:, left], ENERGIES[left], totals[1:])
    balance = {"type": "eq", "fun": lambda n: ATOMS @ n - totals}
    result = minimize(
        gibbs,
        np.ones(8),
        (ENERGIES,),
        bounds=[(1e-12, None)] * 8,
        constraints=balance,
        method=method,
    )
    assert result.success and abs(result.x - right).max() < 5e-3, (brief(result), right)


def case_constraint_returns_a_table(method):
    """One constraint returns a scalar and another a 2 x 2 array, from a start of integers."""
    caps = np.array([[1.0, 5.0], [2.5, 9.0]])
    rows = (
        {"type": "ineq", "fun": lambda x: x[3] - 4},
        {"type": "ineq", "fun": lambda x: caps - x.reshape(2, 2)},
    )
    result = minimize(lambda x: ((x - 3) ** 2).sum(), [0, 0, 0, 0], constraints=rows, method=method)
    assert result.success and np.allclose(result.x, [1, 3, 2.5, 4], atol=1e-3), brief(result)


def case_constraint_returns_a_boolean(method):
    """An inequality returns True or False: that is an error, or at least no success where it is
    False."""

    def allowed(x):
        return x[0] + 2 * x[1] >= 3

    try:
        result = minimize(
            lambda x: x @ x, [2.0, 2.0], constraints={"type": "ineq", "fun": allowed}, method=method
        )
    except (TypeError, ValueError):
        return
    assert not result.success or allowed(result.x + 1e-6), brief(result)


def case_logarithm_needs_a_linear_inequality(method):
    """A likelihood of four shares, of which the last is 1 minus the others, is defined only
    inside its constraint."""
    counts = np.array([900.0, 450.0, 240.0, 10.0])

    def nll(p):
        with np.errstate(all="ignore"):
            return -counts @ np.log(np.r_[p, 1 - p.sum()]), counts[3] / (1 - p.sum()) - counts[
                :3
            ] / p

    inside = LinearConstraint(np.ones(3), -np.inf, 1, keep_feasible=True)
    result = minimize(
        nll, [0.25] * 3, jac=True, bounds=[(1e-9, 1)] * 3, constraints=inside, method=method
    )
    assert result.success and np.allclose(result.x, counts[:3] / counts.sum(), atol=1e-4), brief(
        result
    )


def case_gas_other_feeds(method):
    """The equilibrium of the eight gases is found for each of ten feeds."""
    failed = []
    for seed in range(10):
        totals = np.random.default_rng(seed).uniform([0.5, 6, 2], [2, 12, 5])
        balance = {"type": "eq", "fun": lambda n, totals=totals: ATOMS @ n - totals}
        result = minimize(
            gibbs,
            np.ones(8),
            (ENERGIES,),
            bounds=[(1e-12, None)] * 8,
            constraints=balance,
            method=method,
        )
        if not (
            result.success and abs(result.x - equilibrium(ATOMS, ENERGIES, totals)).max() < 5e-3
        ):
            failed.append((seed, result.message))
    assert not failed, failed


def case_budget_of_a_billion(method):
    """A logarithmic utility of six goods is maximised under a budget of 1e9, with all
    derivatives."""
    rng = np.random.default_rng(0)
    tastes, prices = rng.uniform(1, 3, 6), rng.uniform(0.8, 1.3, 6)
    result = minimize(
        lambda x: -tastes @ np.log(x),
        np.full(6, 1e9 / 6),
        jac=lambda x: -tastes / x,
        bounds=[(1, None)] * 6,
        constraints={"type": "eq", "fun": lambda x: prices @ x - 1e9, "jac": lambda x: prices},
        method=method,
    )
    assert result.success and np.allclose(
        result.x, 1e9 * tastes / tastes.sum() / prices, rtol=2e-3
    ), brief(result)


def case_vial_in_cubic_metres(method):
    """The cylinder of least area that holds half a millilitre, in metres: its height is its
    diameter."""
    radius = np.cbrt(5e-7 / (2 * np.pi))
    holds = {"type": "eq", "fun": lambda x: np.pi * x[0] ** 2 * x[1] - 5e-7}
    result = minimize(
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]),
        [0.005, 0.01],
        bounds=[(1e-4, None)] * 2,
        constraints=holds,
        method=method,
    )
    assert result.success and np.allclose(result.x, [radius, 2 * radius], rtol=5e-3, atol=0), brief(
        result
    )


def case_huge_spheres_are_feasible(method):
    """The nearest points of eight spheres whose equations are multiplied by 1e10."""
    failed = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        aim, x0, radius = 3 * rng.normal(size=4), rng.normal(size=4), rng.uniform(0.5, 1.5)
        sphere = {
            "type": "eq",
            "fun": lambda x: 1e10 * (x @ x) - 1e10 * radius * radius,
            "jac": lambda x: 2e10 * x,
        }
        result = minimize(
            lambda x: ((x - aim) ** 2).sum(),
            x0,
            jac=lambda x: 2 * (x - aim),
            constraints=sphere,
            method=method,
        )
        if not (
            result.success and np.allclose(result.x, radius * aim / np.linalg.norm(aim), atol=2e-3)
        ):
            failed.append((seed, result.message))
    assert not failed, failed


def case_keep_feasible_on_an_equality(method):
    """keep_feasible is set on an equality, where SciPy documents that it has no effect."""
    plane = LinearConstraint([1, 2, 2], 9, 9, keep_feasible=True)
    result = minimize(lambda x: x @ x, [9.0, 0, 0], constraints=plane, method=method)
    assert result.success and np.allclose(result.x, [1, 2, 2], atol=1e-3), brief(result)


def case_tight_tol_on_a_portfolio(method):
    """The least volatility of eight assets, with the tol of 1e-12 that callers of SLSQP often
    give."""
    V = covariance(0, 8, 0.15)
    result = minimize(
        lambda w: np.sqrt(w @ V @ w),
        np.full(8, 1 / 8),
        bounds=[(0, 1)] * 8,
        constraints=BUDGET,
        tol=1e-12,
        method=method,
    )
    assert result.success and abs(result.x - on_simplex(np.linalg.cholesky(V).T)).max() < 1e-4, (
        brief(result)
    )


def case_unusual_containers(method):
    """Dicts with upper-case types and a list for args come in a generator and in an array of
    objects."""
    rows = [{"type": "INEQ", "fun": lambda x, i: [i - x[i]], "args": [i]} for i in range(3)]
    for given in ((row for row in rows), np.append([], rows)):
        result = minimize(
            lambda x: ((x - 5) ** 2).sum(), [0, 0, 0], constraints=given, method=method
        )
        assert result.success and np.allclose(result.x, [0, 1, 2], atol=1e-4), brief(result)


def case_box_of_given_volume(method):
    """The least surface of a box of volume 1000, from (1, 1, 1)."""
    r = minimize(
        lambda x: 2 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]),
        np.ones(3),
        method=method,
        bounds=[(0, None)] * 3,
        constraints=dict(type="eq", fun=lambda x: x.prod() - 1000),
    )
    assert r.success and abs(r.fun - 600) < 1e-2, (r.reason, r.x)


def case_slack_constraint_in_small_units(method):
    """A sag limit of 0.1 mm, in metres, is met and not merely kept."""
    r = minimize(
        lambda x: x[0] ** 2,
        [0.02],
        bounds=[(1e-3, 1)],
        method=method,
        constraints=dict(type="ineq", fun=lambda x: 1e-4 - 1e-8 / x[0] ** 4),
    )
    assert r.success and r.fun < 0.01 * (1 + 2e-5), (r.fun, r.maxcv, r.multipliers)


def case_lp_of_fifty_variables(method):
    """A nondegenerate linear programme."""
    problem, least = linear_programme(5, 50)
    r = minimize(**problem, method=method, options=dict(maxfun=1000))
    assert r.success and abs(r.fun / least - 1) < 1e-5, (r.reason, r.maxcv)


def case_start_far_up_a_steep_constraint(method):
    """The row's gradient shrinks by six orders of magnitude on the way."""
    r = minimize(
        distance,
        [15.0, 15.0],
        method=method,
        constraints=dict(type="ineq", fun=lambda x: 2 - np.exp(x).sum()),
    )
    assert r.success and abs(r.fun - 4.799998) < 1e-4, (r.reason, r.fun)


def case_start_on_a_bound_with_a_logarithm(method):
    """The start is moved inside, as it is without constraints."""
    r = minimize(
        lambda p: -np.log(p).sum(),
        [0.0, 1.0],
        bounds=[(0, 1)] * 2,
        method=method,
        constraints=dict(type="eq", fun=lambda p: p.sum() - 1),
    )
    assert r.success and np.allclose(r.x, 0.5, atol=1e-3), r.message


def case_nan_jacobian_is_named(method):
    """A constraint's Jacobian is NaN at x0."""
    ball = dict(
        type="ineq", fun=lambda x: 1 - np.linalg.norm(x), jac=lambda x: -x / np.linalg.norm(x)
    )
    r = minimize(
        distance, [0.0, 0.0], jac=lambda x: 2 * (x - [1, 2]), constraints=ball, method=method
    )
    assert r.success or "constraint" in r.message or "Jacobian" in r.message, r.message


def case_wrong_jacobian_is_named(method):
    """One entry of a constraint's Jacobian is twice too large."""
    line = dict(type="eq", fun=lambda x: x.sum() - 1, jac=lambda x: np.array([1.0, 2.0]))
    r = minimize(
        distance, [0.5, 0.5], jac=lambda x: 2 * (x - [1, 2]), constraints=line, method=method
    )
    assert r.reason.name == "BAD_GRADIENT" or "Jacobian" in r.message, (r.nfev, r.message)


def case_scalar_args_of_a_constraint(method):
    """args=1.0 in a dict is an error that names args."""
    try:
        minimize(
            distance,
            [0.5, 0.5],
            method=method,
            constraints=dict(type="ineq", fun=lambda x, a: a - x @ x, args=1.0),
        )
    except TypeError as error:
        assert "args" in str(error), error


def case_jacobian_sparsity_is_used_or_remarked(method):
    """With finite_diff_jac_sparsity, a banded Jacobian takes a few calls, or the user is told."""
    n, calls = 200, []

    def rows(x):
        calls.append(0)
        return x[:-1] ** 2 + x[1:] ** 2

    band = sparse.diags([1.0, 1.0], [0, 1], (n - 1, n))
    limit = NonlinearConstraint(rows, -np.inf, 1, finite_diff_jac_sparsity=band)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = method(
            lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)),
            np.full(n, 0.5),
            jac=True,
            constraints=limit,
            maxiter=2,
        )
    assert said or len(calls) <= 10 * found.nfev, (len(calls), found.nfev)


def case_a_constraint_keeps_its_own_scheme(method):
    """The option diff='cs' sends no complex point to a constraint that asks for '3-point'."""
    disc = NonlinearConstraint(np.linalg.norm, -np.inf, 1, jac="3-point")
    found = minimize(bowl, [0.1, 0.1], method=method, constraints=disc, options={"diff": "cs"})
    assert found.success, found.message


def case_an_empty_iterable_of_constraints(method):
    """An empty generator, array or view of constraints means none, as it does for SLSQP."""
    for none in ((c for c in ()), np.array([]), {}.values()):
        assert minimize(bowl, [2.0, 0.0], method=method, constraints=none).success


def case_unreachable_return(method):
    """All rows are linear, and no portfolio meets them."""
    rng, n = np.random.default_rng(0), 100
    B = rng.normal(0, 0.004, (n, 6)) + np.array([0.01, 0, 0, 0, 0, 0])
    S, gain = B @ B.T + np.diag(rng.uniform(0.005, 0.025, n) ** 2), rng.normal(4e-4, 3e-4, n)
    rows = [LinearConstraint(np.ones(n), 1, 1), LinearConstraint(gain, 1.2 * gain.max(), np.inf)]
    for more in [], [LinearConstraint(1.0 * (np.arange(n) % 5 == np.arange(5)[:, None]), 0, 0.25)]:
        r = method(
            lambda w: (w @ S @ w, 2 * S @ w),
            np.full(n, 1 / n),
            jac=True,
            bounds=Bounds(0, 0.1),
            constraints=rows + more,
            maxfun=1000,
        )
        assert r.reason.name == "INFEASIBLE", (r.reason, r.nfev)


def case_truss_without_a_gradient(method):
    """The lightest truss takes at most 600 simulations."""
    lightest_truss(method, 17, 600)


def case_truss_of_eight_digits(method):
    """A simulation that prints eight digits still ends in a success."""
    lightest_truss(method, 8, 1500)


def case_restart_from_the_answer(method):
    """A controller's quadratic programme of 40 variables, from its own answer."""
    rng = np.random.default_rng(0)
    G = np.tril(rng.normal(size=(40, 40))) / 6
    H, q = G.T @ G + 0.01 * np.eye(40), -G.T @ np.ones(40)
    call = dict(
        fun=lambda u: (u @ (H @ u / 2 + q), H @ u + q),
        jac=True,
        bounds=Bounds(-0.5, 0.5),
        constraints=LinearConstraint(G[::2], -0.12, 0.12),
    )
    again = method(x0=method(x0=np.zeros(40), **call).x, **call)
    assert again.success and again.nfev <= 20, again.nfev


def case_numpy_errors_are_the_users(method):
    """The user's functions run under their own `np.errstate`."""
    seen = set()
    with np.errstate(divide="raise"):
        method(
            lambda x: seen.add(np.geterr()["divide"]) or x @ x,
            [2.0, 1.0],
            constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        )
    assert seen == {"raise"}, seen
