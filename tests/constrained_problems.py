"""Constrained problems of any size, of the kinds for which SLSQP's dense matrices become too slow.

Each function returns the keyword arguments of `scipy.optimize.minimize`.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import xlogy


def portfolio(n):
    """Long only, fully invested, with a least return and a cap on each of ten sectors."""
    rng = np.random.default_rng(0)
    factors, own, gain = rng.normal(0.3, 1, (8, n)), rng.uniform(0.5, 3, n), rng.normal(1, 0.5, n)
    rows = np.vstack([np.ones(n), gain, np.arange(n) % 10 == np.arange(10)[:, None]])

    def fun(w):
        g = factors.T @ (factors @ w) + own * w
        return w @ g / 2, g

    limits = LinearConstraint(
        rows, np.r_[1, 1.7, np.zeros(10)], np.r_[1, np.inf, np.full(10, 0.11)]
    )
    return dict(
        fun=fun, x0=np.full(n, 1 / n), jac=True, bounds=Bounds(0, 20 / n), constraints=limits
    )


def entropy(n):
    """The density of most entropy with five given moments."""
    t = np.linspace(-1, 1, n)
    rows = t ** np.arange(5)[:, None] / n
    moments = rows @ np.exp(t - 3 * t**2 + 2 * t**4)
    return dict(
        fun=lambda p: (xlogy(p, p).mean(), (np.log(p) + 1) / n),
        x0=np.ones(n),
        jac=True,
        bounds=Bounds(1e-12, np.inf),
        constraints=LinearConstraint(rows, moments, moments),
    )


def support_vectors(n):
    rng = np.random.default_rng(0)
    labels = rng.choice([-1.0, 1.0], n)
    points = rng.normal(size=(n, 10)) + 0.4 * labels[:, None]
    features = (
        labels[:, None]
        * np.cos(points @ rng.normal(0, 0.3, (10, 100)) + rng.uniform(0, 6.3, 100))
        / 7
    )

    def fun(a):
        w = a @ features
        return w @ w / 2 - a.sum(), features @ w - 1

    return dict(
        fun=fun,
        x0=np.zeros(n),
        jac=True,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(labels, 0, 0),
    )


def denoising(n):
    """The smoothest positive signal whose misfit is no larger than the noise."""
    t = np.linspace(0, 1, n)
    y = np.maximum(0, np.sin(30 * t)) + 0.1 * np.random.default_rng(0).normal(size=n)

    def fun(x):
        d = np.diff(x)
        length = np.hypot(d, 0.01)
        return length.sum(), -np.diff(d / length, prepend=0, append=0)

    misfit = NonlinearConstraint(
        lambda x: (x - y) @ (x - y), -np.inf, 0.009 * n, jac=lambda x: 2 * (x - y)[None]
    )
    return dict(
        fun=fun, x0=np.maximum(y, 0), jac=True, bounds=Bounds(0, np.inf), constraints=misfit
    )


def monotone(n):
    """A robust fit that may not decrease: n - 1 sparse inequalities."""
    y = np.log1p(20 * np.linspace(0, 1, n)) + 0.2 * np.random.default_rng(0).standard_t(3, n)
    rises = LinearConstraint(sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n), format="csr"), 0, np.inf)
    return dict(
        fun=lambda x: (np.log(np.cosh(x - y)).sum(), np.tanh(x - y)),
        x0=y.copy(),
        jac=True,
        constraints=rises,
    )


def charges(n):
    """n / 3 charges on a sphere: one nonlinear equality each. There are many local minima."""
    k = n // 3
    start = np.random.default_rng(0).normal(size=(k, 3))

    def fun(x):
        p = x.reshape(k, 3)
        squares = (p * p).sum(1)
        inverse = (squares[:, None] + squares - 2 * p @ p.T + np.diag(np.full(k, np.inf))) ** -0.5
        cubes = inverse * inverse * inverse
        return inverse.sum() / 2, (cubes @ p - cubes.sum(1)[:, None] * p).ravel()

    def slopes(x):
        return sparse.csr_array((2 * x, np.arange(3 * k), np.arange(0, 3 * k + 1, 3)))

    on_sphere = NonlinearConstraint(lambda x: (x.reshape(k, 3) ** 2).sum(1), 1, 1, jac=slopes)
    return dict(
        fun=fun,
        x0=(start / np.linalg.norm(start, axis=1)[:, None]).ravel(),
        jac=True,
        constraints=on_sphere,
    )


def pendulum(n):
    """Optimal control by Euler steps: angle, speed and a bounded torque at n / 3 times, tied by the
    dynamics."""
    k = n // 3
    h, step, here = 5 / (k - 1), sparse.diags([-1.0, 1.0], [0, 1], (k - 1, k)), sparse.eye(k - 1, k)

    def dynamics(x):
        angle, speed, torque = x.reshape(3, k)
        return np.r_[
            np.diff(angle) - h * speed[:-1], np.diff(speed) - h * (torque - np.sin(angle))[:-1]
        ]

    def slopes(x):
        return sparse.bmat(
            [[step, -h * here, None], [h * here @ sparse.diags(np.cos(x[:k])), step, -h * here]],
            format="csr",
        )

    lower, upper = np.repeat([[-np.inf, -np.inf, -0.5], [np.inf, np.inf, 0.5]], k, axis=1)
    lower[[0, k]] = upper[[0, k]] = 2, 0
    return dict(
        fun=lambda x: (h * x @ x / 2, h * x),
        x0=np.clip(np.zeros(3 * k), lower, upper),
        jac=True,
        bounds=Bounds(lower, upper),
        constraints=NonlinearConstraint(dynamics, 0, 0, jac=slopes),
    )


def chain(n):
    """The manual's chain, of n / 2 - 1 links. Its f is linear, and only the rows curve."""
    k = n // 2
    length, step = 1.6 / (k - 1), sparse.diags([-1.0, 1.0], [0, 1], (k - 1, k))

    def links(p):
        return np.diff(p.reshape(2, k)) / length

    def slopes(p):
        return sparse.hstack([sparse.diags(2 * part / length) @ step for part in links(p)])

    lower, upper = np.repeat([[-np.inf, -0.45], [np.inf, np.inf]], k, axis=1)
    ends = [0, k - 1, k, 2 * k - 1]
    lower[ends] = upper[ends] = 0, 1, 0, 0
    t, weight = np.linspace(0, 1, k), np.repeat([0, length], k)
    return {
        "fun": lambda p: (weight @ p, weight),
        "x0": np.r_[t, t * (t - 1)],
        "jac": True,
        "bounds": Bounds(lower, upper),
        "constraints": NonlinearConstraint(lambda p: (links(p) ** 2).sum(axis=0), 0, 1, jac=slopes),
    }


PROBLEMS = portfolio, entropy, support_vectors, denoising, monotone, charges, pendulum
