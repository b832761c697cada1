"""Seeded families of large everyday problems. Each returns (fg, x0, bounds)."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds
from scipy.spatial.distance import cdist
from scipy.special import expit, log_softmax


def zipf(rng, size, count, power=1.0):
    p = np.arange(1.0, size + 1) ** -power
    return rng.choice(size, count, p=p / p.sum())


def words(rng, rows=8000, n=30000):
    """Logistic regression on word counts."""
    X = sparse.csr_array(
        (np.ones(rows * 40), (np.repeat(np.arange(rows), 40), zipf(rng, n, rows * 40))), (rows, n)
    )
    y = np.where(rng.random(rows) < expit(X @ rng.normal(0, 0.5, n)), 1.0, -1.0)
    Xt = X.T.tocsr()

    def fg(w):
        z = y * (X @ w)
        return np.logaddexp(0, -z).sum() + w @ w / 2, w - Xt @ (y * expit(-z))

    return fg, np.zeros(n), None


def classes(rng, rows=1500, d=300, k=12):
    """Softmax regression on correlated features."""
    X = (
        rng.normal(size=(rows, d))
        * np.arange(1, d + 1) ** -0.5
        @ np.linalg.qr(rng.normal(size=(d, d)))[0]
        * 5
    )
    Y = np.eye(k)[(X @ rng.normal(0, 0.5, (d, k)) + rng.gumbel(size=(rows, k))).argmax(1)]

    def fg(w):
        L = log_softmax(X @ w.reshape(d, k), 1)
        return -(Y * L).sum() + w @ w / 2, (X.T @ (np.exp(L) - Y)).ravel() + w

    return fg, np.zeros(d * k), None


def phantom(rng, side):
    u, v = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return sum(
        rng.uniform(0.2, 1) * (((u - a) / r) ** 2 + ((v - b) / s) ** 2 < 1)
        for a, b, r, s in np.c_[rng.uniform(-0.5, 0.5, (8, 2)), rng.uniform(0.05, 0.4, (8, 2))]
    )


def variation(x, eps):
    dx, dy = np.roll(x, 1, 0) - x, np.roll(x, 1, 1) - x
    s = np.sqrt(dx * dx + dy * dy + eps * eps)
    dx, dy = dx / s, dy / s
    return s.sum(), np.roll(dx, -1, 0) - dx + np.roll(dy, -1, 1) - dy


def deblurring(rng, side=160):
    """An image under total variation."""

    def blur(x):
        return gaussian_filter(x, 2, mode="wrap")

    data = blur(phantom(rng, side)) + rng.normal(0, 0.01, (side, side))

    def fg(x):
        x = x.reshape(side, side)
        r, (t, dt) = blur(x) - data, variation(x, 0.01)
        return (r * r).sum() / 2 + 2e-3 * t, (blur(r) + 2e-3 * dt).ravel()

    return fg, data.ravel(), None


def tomography(rng, side=96, angles=60):
    """Emission tomography with Poisson counts."""
    u, v = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j].reshape(2, -1)
    t = np.arange(angles)[:, None] * np.pi / angles
    bins = ((u * np.cos(t) + v * np.sin(t) + 1.42) / 2.84 * side).astype(int) + side * np.arange(
        angles
    )[:, None]
    A = sparse.csr_array(
        (np.ones(bins.size), (bins.ravel(), np.tile(np.arange(side * side), angles)))
    )
    At, y = A.T.tocsr(), rng.poisson(A @ (3 * phantom(rng, side)).ravel() + 2)

    def fg(x):
        m, (t, dt) = A @ x + 2, variation(x.reshape(side, side), 0.1)
        return (m - y * np.log(m)).sum() + 0.3 * t, At @ (1 - y / m) + 0.3 * dt.ravel()

    return fg, np.ones(side * side), Bounds(0, np.inf)


def ratings(rng, users=1500, items=800, rank=5, count=40000):
    """Matrix factorisation, with popular and rare items."""
    i, j = zipf(rng, users, count, 0.6), zipf(rng, items, count, 0.9)
    y = (rng.normal(size=(users, rank))[i] * rng.normal(size=(items, rank))[j]).sum(1) + rng.normal(
        0, 0.3, count
    )

    def fg(x):
        U, V = np.split(x.reshape(-1, rank), [users])
        r = np.einsum("ij,ij->i", U[i], V[j]) - y
        R = sparse.coo_array((r, (i, j)), (users, items))
        return (r @ r + x @ x) / 2, np.r_[R @ V, R.T @ U].ravel() + x

    return fg, rng.normal(0, 0.1, (users + items) * rank), None


def exam(rng, people=1500, items=60):
    """Two-parameter item response."""
    y = rng.random((people, items)) < expit(
        rng.lognormal(0, 0.3, items) * (rng.normal(size=(people, 1)) - rng.normal(size=items))
    )

    def fg(x):
        t, la, b = np.split(x, [people, people + items])
        a = np.exp(la)
        z = a * (t[:, None] - b)
        r = expit(z) - y
        return (np.logaddexp(0, z) - y * z).sum() + x @ x / 2, np.r_[
            r @ a, (r * z).sum(0), -a * r.sum(0)
        ] + x

    return fg, np.zeros(people + 2 * items), None


def transport(rng, n=400, eps=0.01):
    """The dual of entropic optimal transport."""
    p, q = rng.random((n, 2)), rng.normal(0.5, 0.2, (n, 2))
    C = ((p[:, None] - q) ** 2).sum(-1)

    def fg(v):
        z = (v - C) / eps
        top = z.max(1, keepdims=True)
        e = np.exp(z - top)
        s = e.sum(1)
        return eps * (np.log(s) + top[:, 0]).mean() - v.mean(), (1 / s) @ e / n - 1 / n

    return fg, np.zeros(n), None


def layout(rng, k=300):
    """Multidimensional scaling."""
    D = cdist(*[rng.normal(size=(k, 5)) * [3, 2, 1, 0.5, 0.3]] * 2)

    def fg(x):
        X = x.reshape(k, 2)
        d = cdist(X, X) + np.eye(k)
        r = d - D - np.eye(k)
        W = r / d
        return (r * r).sum() / 4, (W.sum(1)[:, None] * X - W @ X).ravel()

    return fg, rng.normal(size=2 * k), None


def weather(rng, n=2000, steps=12, dt=0.025):
    """4D-Var for Lorenz's model of 1996."""
    R = np.roll

    def step(x):
        return x + dt * ((R(x, -1) - R(x, 2)) * R(x, 1) - x + 8)

    x = rng.normal(size=n)
    for _ in range(60):
        x = x + 0.4 * (step(x) - x)
    prior, seen, obs = x + rng.normal(0, 0.7, n), rng.random((steps, n)) < 0.25, []
    for _ in range(steps):
        x = step(x)
        obs.append(x + rng.normal(0, 0.1, n))

    def fg(x0):
        xs = [x0]
        for _ in range(steps):
            xs.append(step(xs[-1]))
        f, a = (x0 - prior) @ (x0 - prior), np.zeros(n)
        for k in range(steps)[::-1]:
            r = seen[k] * (xs[k + 1] - obs[k])
            f += 50 * r @ r
            a = a + 100 * r
            x = xs[k]
            p = a * R(x, 1)
            a = a + dt * (R(p, 1) - R(p, -2) + R(a * (R(x, -1) - R(x, 2)), -1) - a)
        return f, a + 2 * (x0 - prior)

    return fg, prior, None


def phases(rng, n=4096, masks=6):
    """Phase retrieval from coded diffraction patterns."""
    M = np.exp(2j * np.pi * rng.random((masks, n)))
    truth = rng.normal(size=n)
    y = abs(np.fft.fft(M * truth, norm="ortho")) ** 2 + rng.normal(0, 0.05, (masks, n))

    def fg(x):
        z = np.fft.fft(M * x, norm="ortho")
        r = abs(z) ** 2 - y
        return (r * r).sum() / 4, (M.conj() * np.fft.ifft(r * z, norm="ortho")).real.sum(0)

    return fg, truth + rng.normal(size=n), None


def claims(rng, rows=60000, sizes=(3000, 400, 50, 7)):
    """A Poisson model with crossed factors."""
    cols = np.array(
        [zipf(rng, s, rows) + o for s, o in zip(sizes, np.cumsum((0, *sizes)), strict=False)]
    ).T
    n = sum(sizes)
    X = sparse.csr_array(
        (np.ones(cols.size), (np.repeat(np.arange(rows), len(sizes)), cols.ravel())), (rows, n)
    )
    Xt = X.T.tocsr()
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.4, n)))

    def fg(w):
        z = X @ w
        m = np.exp(z)
        return (m - y * z).sum() + 3 * w @ w, Xt @ (m - y) + 6 * w

    return fg, np.zeros(n), None


FAMILIES = (
    words,
    classes,
    deblurring,
    tomography,
    ratings,
    exam,
    transport,
    layout,
    weather,
    phases,
    claims,
)
