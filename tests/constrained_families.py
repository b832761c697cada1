"""Seeded families of ordinary constrained problems, and a judge.

Each function of a seed returns the keyword arguments of `minimize`, with all derivatives. `without`
strips them. `kw["fun"].known` has what is known of the answer.
"""

import warnings
from time import process_time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize

INF = np.inf


def pack(fun, jac, x0, constraints, bounds=None, **known):
    fun.known = known
    return dict(fun=fun, jac=jac, x0=np.array(x0, float), constraints=constraints, bounds=bounds)


def without(kw, gradient=True, jacobians=True):
    def bare(c):
        if isinstance(c, dict):
            return {k: v for k, v in c.items() if k != "jac"}
        return NonlinearConstraint(c.fun, c.lb, c.ub) if isinstance(c, NonlinearConstraint) else c

    return (
        kw
        | ({"jac": None} if gradient else {})
        | ({"constraints": [bare(c) for c in kw["constraints"]]} if jacobians else {})
    )


def exact(fun):
    """The derivative by complex steps, for small problems."""
    return lambda x: np.array([np.imag(fun(x + 1e-40j * e)) * 1e40 for e in np.eye(len(x))]).T


def size(seed, sizes):
    return sizes[seed % len(sizes)]


def lp_kkt(seed):
    """An LP whose solution is a chosen nondegenerate vertex."""
    r, n = np.random.default_rng([1, seed]), size(seed, [2, 3, 5, 10, 20, 50, 100])
    x, at_bound, eq = r.uniform(0.5, 5, n), n // 3, n // 4
    x[:at_bound] = 0
    active, m = n - at_bound - eq, 2 * n
    A = r.normal(size=(m, n))
    lower = A @ x - np.r_[np.zeros(eq + active), r.uniform(0.1, 3, m - eq - active)]
    upper = np.r_[lower[:eq], np.full(m - eq, INF)]
    y = np.r_[r.normal(size=eq), r.uniform(0.1, 2, active), np.zeros(m - eq - active)]
    c = A.T @ y + np.r_[r.uniform(0.1, 2, at_bound), np.zeros(n - at_bound)]
    x0 = [np.zeros(n), np.ones(n), r.uniform(0, 10, n)][seed % 3]
    return pack(
        lambda z: c @ z,
        lambda z: c,
        x0,
        [LinearConstraint(A, lower, upper)],
        Bounds(0, INF),
        f=c @ x,
        x=x,
        multipliers=y,
    )


def qp_kkt(seed):
    """A convex QP of condition up to 1e4, with equalities and upper limits, as dicts."""
    r, n = np.random.default_rng([2, seed]), size(seed, [2, 4, 8, 15, 30, 100, 300])
    Q = np.linalg.qr(r.normal(size=(n, n)))[0]
    H = Q * np.logspace(0, r.uniform(0, 4), n) @ Q.T
    x, eq, active, m = r.normal(size=n), max(1, n // 5), n // 4, n
    E, A = r.normal(size=(eq, n)), r.normal(size=(m, n))
    e, b = E @ x, A @ x + np.r_[np.zeros(active), r.uniform(0.1, 2, m - active)]
    u, y = r.normal(size=eq), np.r_[r.uniform(0.1, 5, active), np.zeros(m - active)]
    c = E.T @ u - A.T @ y - H @ x

    def fun(z):
        return z @ H @ z / 2 + c @ z

    cons = [
        dict(type="eq", fun=lambda z: E @ z - e, jac=lambda z: E),
        dict(type="ineq", fun=lambda z: b - A @ z, jac=lambda z: -A),
    ]
    x0 = [np.zeros(n), r.normal(size=n), 10 * r.normal(size=n)][seed % 3]
    return pack(fun, lambda z: H @ z + c, x0, cons, f=fun(x), x=x, multipliers=np.r_[u, y])


def mixture_weights(seed):
    """The likelihood of the weights of a mixture, on the simplex."""
    r, n = np.random.default_rng([4, seed]), size(seed, [2, 3, 5, 10, 25, 60, 150])
    count, centres = int(10 ** r.uniform(2, 3.3)), np.linspace(0, n, n)
    data = r.choice(centres, count, p=r.dirichlet(np.full(n, 0.5))) + r.normal(size=count)
    L = np.exp(-0.5 * (data[:, None] - centres) ** 2)
    x0 = [np.full(n, 1 / n), r.dirichlet(np.ones(n)), np.full(n, 0.5)][seed % 3]
    con = dict(type="eq", fun=lambda w: w.sum() - 1, jac=lambda w: np.ones(n))
    return pack(
        lambda w: -np.log(L @ w).sum(),
        lambda w: -L.T @ (1 / (L @ w)),
        x0,
        [con],
        Bounds(0, 1),
        multipliers=np.array([-float(count)]),
    )


def geometric(seed):
    """A geometric programme in its own variables, built round a KKT point."""
    r, n = np.random.default_rng([6, seed]), size(seed, [2, 3, 5, 8, 15, 30, 60])
    x, m = 10 ** r.uniform(-1.5, 1.5, n), n
    powers = r.choice([-1, -0.5, 0.5, 1, 2], (m, 3, n)) * (r.random((m, 3, n)) < min(1, 2.5 / n))
    active = max(1, n // 2)
    w = (
        r.dirichlet(np.ones(3), m)
        * np.r_[np.ones(active), r.uniform(0.3, 0.9, m - active)][:, None]
    )

    def terms(z):
        return w * np.exp(powers @ np.log(z / x))

    con, jac = lambda z: terms(z).sum(1), lambda z: np.einsum("mk,mkn->mn", terms(z), powers) / z
    y = -np.r_[r.uniform(0.2, 2, active), np.zeros(m - active)]
    slope, base = (jac(x).T @ y) * x, r.uniform(0.1, 1, n)
    a, b = base + slope.clip(0), base - slope.clip(None, 0)

    def fun(z):
        return a @ (z / x) + b @ (x / z)

    x0 = [np.ones(n), x * 10 ** r.uniform(-0.5, 0.5, n)][seed % 2]
    return pack(
        fun,
        lambda z: a / x - b * x / z**2,
        x0,
        [NonlinearConstraint(con, -INF, 1, jac=jac)],
        Bounds(1e-4, 1e4),
        f=fun(x),
        x=x,
    )


def textbook_design(seed):
    """A pressure vessel, a spring, a can or a heat-exchanger train, with varied data and starts."""
    r, kind = np.random.default_rng([8, seed]), seed % 4
    s, ends = r.uniform(0.8, 1.2), (0, INF)
    if kind == 0:

        def fun(z):
            return (
                0.6224 * z[0] * z[2] * z[3]
                + 1.7781 * z[1] * z[2] ** 2
                + 3.1661 * z[0] ** 2 * z[3]
                + 19.84 * z[0] ** 2 * z[2]
            )

        def con(z):
            return np.array(
                [
                    z[0] - 0.0193 * z[2],
                    z[1] - 0.00954 * z[2],
                    np.pi * z[2] ** 2 * (z[3] + 4 / 3 * z[2]) - 1296000 * s,
                ]
            )

        low, high = [0.0625, 0.0625, 10, 10], [6, 6, 200, 200]
    elif kind == 1:

        def fun(z):
            return (z[2] + 2) * z[1] * z[0] ** 2

        def con(z):
            return np.array(
                [
                    z[1] ** 3 * z[2] / (71785 * s * z[0] ** 4) - 1,
                    1
                    - (4 * z[1] ** 2 - z[0] * z[1]) / (12566 * (z[1] * z[0] ** 3 - z[0] ** 4))
                    - 1 / (5108 * z[0] ** 2),
                    140.45 * z[0] / (z[1] ** 2 * z[2]) - 1,
                    1.5 - z[0] - z[1],
                ]
            )

        low, high = [0.05, 0.25, 2], [0.2, 1.3, 15]
    elif kind == 2:

        def fun(z):
            return 2 * np.pi * z[0] * (z[0] + z[1])

        def con(z):
            return np.array([np.pi * z[0] ** 2 * z[1] - 330 * s])

        low, high, ends = [0.1, 0.1], [20, 50], (0, 0)
    else:

        def fun(z):
            return z[0] + z[1] + z[2]

        def con(z):
            return np.array(
                [
                    1 - 0.0025 * (z[3] + z[5]),
                    1 - 0.0025 * (z[4] + z[6] - z[3]),
                    1 - 0.01 * (z[7] - z[4]),
                    z[0] * z[5] - 833.33252 * z[3] - 100 * z[0] + 83333.333 * s,
                    z[1] * z[6] - 1250 * z[4] - z[1] * z[3] + 1250 * z[3],
                    z[2] * z[7] - 1250000 - z[2] * z[4] + 2500 * z[4],
                ]
            )

        low, high = [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5
    return pack(
        fun,
        exact(fun),
        r.uniform(low, high),
        [NonlinearConstraint(con, *ends, jac=exact(con))],
        Bounds(low, high),
    )


def degenerate(seed):
    """A projection with repeated rows, an equality written as two limits, and idle active rows."""
    r, n = np.random.default_rng([10, seed]), size(seed, [2, 3, 5, 10, 20, 50, 120])
    x, k = r.normal(size=n), max(1, n // 3)
    B = r.normal(size=(k, n))
    idle = r.normal(size=(n, n))
    A = np.vstack([B, B, 100 * B[:1], -B[:1], B.sum(0, keepdims=True), idle])
    b, h = A @ x, r.uniform(0.5, 20, n)
    t = x - B.T @ r.uniform(0.5, 2, k) / h

    def fun(z):
        return h @ (z - t) ** 2 / 2

    con = dict(type="ineq", fun=lambda z: A @ z - b, jac=lambda z: A)
    return pack(fun, lambda z: h * (z - t), [np.zeros(n), x, t][seed % 3], [con], f=fun(x), x=x)


def infeasible(seed):
    """Contradictory rows, disjoint balls, a budget beyond the bounds, or too many equalities."""
    r, n = np.random.default_rng([11, seed]), size(seed, [2, 3, 5, 10, 30, 60, 100])
    t, gap, bounds = r.normal(size=n), 10 ** r.uniform(-3, 1), None
    if seed % 4 == 0:
        A = r.normal(size=(n, n))
        b = A @ r.normal(size=n)
        cons = [LinearConstraint(A, b, INF), LinearConstraint(A.sum(0), -INF, b.sum() - gap * n)]
    elif seed % 4 == 1:
        C = np.outer([1, -1], np.eye(n)[0] * (1 + gap))
        cons = [
            NonlinearConstraint(lambda z: ((z - C) ** 2).sum(1), -INF, 1, jac=lambda z: 2 * (z - C))
        ]
    elif seed % 4 == 2:
        cons, bounds = [LinearConstraint(np.ones(n), n + gap, n + gap)], Bounds(0, 1)
    else:
        A = r.normal(size=(n + 3, n))
        b = A @ t + gap * r.normal(size=n + 3)
        cons = [dict(type="eq", fun=lambda z: A @ z - b, jac=lambda z: A)]
    return pack(
        lambda z: (z - t) @ (z - t),
        lambda z: 2 * (z - t),
        r.uniform(0, 1, n),
        cons,
        bounds,
        infeasible=True,
    )


def dispatch(seed):
    """Generators in MW, with quadratic costs in dollars and quadratic line losses."""
    r, n = np.random.default_rng([12, seed]), size(seed, [2, 3, 6, 15, 40, 100, 300])
    high = r.uniform(50, 700, n)
    low, a, b, loss = (
        0.2 * high,
        r.uniform(1e-3, 1e-2, n),
        r.uniform(7, 14, n),
        r.uniform(1e-5, 1e-4, n),
    )
    demand = r.uniform(0.35, 0.85) * high.sum()
    con = dict(
        type="eq", fun=lambda p: p.sum() - loss @ p**2 - demand, jac=lambda p: 1 - 2 * loss * p
    )
    return pack(
        lambda p: a @ p**2 + b @ p + 300 * n,
        lambda p: 2 * a * p + b,
        [low, high, np.zeros(n)][seed % 3],
        [con],
        Bounds(low, high),
    )


def minimax(seed):
    """A Chebyshev fit or the smallest enclosing ball, with the usual extra variable."""
    r, k = np.random.default_rng([14, seed]), size(seed, [1, 2, 3, 5, 8])
    last, m = np.eye(k + 1)[k], int(r.integers(20, 200))
    if seed % 2:
        t = np.linspace(-1, 1, m)
        V, data = np.vander(t, k), np.exp(r.uniform(0.5, 3) * t) + 0.01 * r.normal(size=m)
        A, b = np.c_[np.r_[V, -V], np.ones(2 * m)], np.r_[data, -data]
        known = dict(f=linprog(last, -A, -b, bounds=(None, None)).fun)
        con = dict(type="ineq", fun=lambda z: A @ z - b, jac=lambda z: A)
    else:
        X, known = r.normal(size=(m, k)) * 10 ** r.uniform(-1, 2) + 10 * r.normal(size=k), {}
        con = dict(
            type="ineq",
            fun=lambda z: z[k] - ((X - z[:k]) ** 2).sum(1),
            jac=lambda z: np.c_[2 * (X - z[:k]), np.ones(m)],
        )
    return pack(lambda z: z[k], lambda z: last, np.zeros(k + 1) + (seed % 3 == 0), [con], **known)


FAMILIES = (
    lp_kkt,
    qp_kkt,
    mixture_weights,
    geometric,
    textbook_design,
    degenerate,
    infeasible,
    dispatch,
    minimax,
)


def rows(kw, x):
    """The values of all rows, their Jacobian, and their limits."""
    parts = []
    for k in kw["constraints"]:
        if isinstance(k, dict):
            k = NonlinearConstraint(k["fun"], 0, 0 if k["type"] == "eq" else INF, k["jac"])
        c, J = (
            (k.A @ x, k.A)
            if isinstance(k, LinearConstraint)
            else (np.atleast_1d(k.fun(x)), k.jac(x))
        )
        parts.append(
            (
                c,
                np.reshape(J, (len(c), -1)),
                np.broadcast_to(k.lb, c.shape),
                np.broadcast_to(k.ub, c.shape),
            )
        )
    return [np.concatenate(part) for part in zip(*parts, strict=False)]


def is_feasible(kw, x):
    c, J, lower, upper = rows(kw, x)
    return bool((abs(c - c.clip(lower, upper)) <= 2e-6 + 1e-14 * abs(J) @ abs(x)).all())


def attempt(kw, method, **options):
    calls, start = [], process_time()
    result = minimize(
        **kw | {"fun": lambda x: calls.append(0) or kw["fun"](x)}, method=method, options=options
    )
    return result, len(calls), process_time() - start


def table(method, families, seeds, with_derivatives=True, largest=60):
    """Rates, and the calls and time over SLSQP's where both have solved the problem."""
    flags, ratios = [], []
    with warnings.catch_warnings(action="ignore"):
        for kw in (family(seed) for family in families for seed in seeds):
            if len(kw["x0"]) > largest:
                continue
            given, known = kw if with_derivatives else without(kw), kw["fun"].known
            (ours, *cost), (theirs, *their_cost) = (
                attempt(given, method, maxfun=20000),
                attempt(given, "SLSQP", maxiter=300),
            )
            if known.get("infeasible"):
                flags.append(
                    (
                        ours.get("reason") is not None and ours.reason.name == "INFEASIBLE",
                        ours.success,
                        False,
                        not theirs.success,
                    )
                )
                continue
            polished = minimize(**kw | {"x0": ours.x}, method="SLSQP", tol=1e-13)
            least = known.get(
                "f",
                min(
                    [kw["fun"](r.x) for r in (ours, theirs, polished) if is_feasible(kw, r.x)],
                    default=-INF,
                ),
            )
            solved, peer = (
                is_feasible(kw, r.x) and kw["fun"](r.x) <= least + 1e-4 * abs(least)
                for r in (ours, theirs)
            )
            flags.append((solved, ours.success and not solved, solved and not ours.success, peer))
            ratios += [np.divide(cost, their_cost)] if solved and peer else []
    counts = dict(
        zip(
            ("solved", "false successes", "false failures", "SLSQP solves"),
            np.sum(flags, 0).tolist(),
            strict=False,
        )
    )
    return (
        {"runs": len(flags)}
        | counts
        | dict(
            zip(("calls", "time"), np.exp(np.log(ratios).mean(0)).round(2).tolist(), strict=False)
        )
    )
