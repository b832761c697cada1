"""Algebraic functions that are diagonal, banded or fully coupled."""

import math

import numpy as np

from cgcore._types import Vector
from cgcore.problems._problem import Definition, Evaluation, check_size, choose_start, repeat


def _indices(n: int, least: int = 1) -> Vector:
    """1, ..., n, once n is known to be valid."""
    check_size("n", n, least)
    return np.arange(1.0, n + 1)


def _chain(by_first: Vector, by_second: Vector) -> Vector:
    """The gradient of a sum of terms in (x[i], x[i+1]), from each term's two derivatives."""
    g = np.append(by_first, 0.0)
    g[1:] += by_second
    return g


def trigonometric(n: int = 1000, start: str = "bayati") -> Definition:
    i = _indices(n)

    def fg(x: Vector) -> Evaluation:
        versine, sine = 2 * np.sin(x / 2) ** 2, np.sin(x)  # 1 - cos x, free of cancellation
        r = versine.sum() + i * versine - sine
        return r @ r, 2 * (r.sum() * sine + r * (i * sine - 1 + versine))

    return fg, repeat(choose_start(start, bayati=(0.2,), lin=(1 / n,)), n), 0.0


def perturbed_quadratic(n: int = 1000) -> Definition:
    i = _indices(n)

    def fg(x: Vector) -> Evaluation:
        total = x.sum()
        return i @ (x * x) + total * total / 100, 2 * i * x + total / 50

    return fg, np.full(n, 0.5), 0.0


def raydan1(n: int = 1000) -> Definition:
    weight = _indices(n) / 10

    def fg(x: Vector) -> Evaluation:
        e = np.exp(x)
        return (weight * (e - x)).sum(), weight * (e - 1)

    return fg, np.ones(n), n * (n + 1) / 20


def diagonal2(n: int = 1000) -> Definition:
    i = _indices(n)

    def fg(x: Vector) -> Evaluation:
        e = np.exp(x)
        return (e - x / i).sum(), e - 1 / i

    return fg, 1 / i, float(((1 + np.log(i)) / i).sum())


def tridiagonal1(n: int = 1000) -> Definition:
    check_size("n", n, 2)

    def fg(x: Vector) -> Evaluation:
        p, q = x[:-1] + x[1:] - 3, x[:-1] - x[1:] + 1
        q3 = q * q * q
        return (p * p + q3 * q).sum(), _chain(2 * p + 4 * q3, 2 * p - 4 * q3)

    return fg, np.full(n, 2.0), n - 2.789692514 if n >= 100 else None


def psc1(n: int = 1000) -> Definition:
    check_size("n", n, 2)

    def fg(x: Vector) -> Evaluation:
        a, b = x[:-1], x[1:]
        q = a * a + b * b + a * b
        # The published terms sin^2 + cos^2 add up to 1 each.
        return q @ q + (n - 1), _chain(2 * q * (2 * a + b), 2 * q * (2 * b + a))

    return fg, repeat((3, 0.1), n), n - 1.0


def oren_spedicato(n: int = 1000) -> Definition:
    i = _indices(n)

    def fg(x: Vector) -> Evaluation:
        q = i @ (x * x)
        return q * q, 4 * q * i * x

    return fg, np.ones(n), 0.0


def nondiagonal(n: int = 1000) -> Definition:
    check_size("n", n, 2)

    def fg(x: Vector) -> Evaluation:
        rest = x[1:]
        r, u = x[0] - rest * rest, 1 - rest
        return 100 * (r @ r) + u @ u, np.append(200 * r.sum(), -400 * r * rest - 2 * u)

    return fg, np.full(n, -1.0), 0.0


def wolfe(n: int = 1000) -> Definition:
    check_size("n", n, 2)

    def fg(x: Vector) -> Evaluation:
        r = -x * (3 - x / 2) - 1
        r[1:] += x[:-1]
        r[:-1] += 2 * x[1:]
        return r @ r, 2 * (r * (x - 3) + _chain(r[1:], 2 * r[:-1]))

    return fg, np.full(n, -1.0), 0.0


def tridia(n: int = 1000) -> Definition:
    i = _indices(n, 2)[1:]

    def fg(x: Vector) -> Evaluation:
        r = 2 * x[1:] - x[:-1]
        weighted = i * r
        return weighted @ r, _chain(-2 * weighted, 4 * weighted)

    return fg, np.ones(n), 0.0


def matrix_square_root(n: int = 1024) -> Definition:
    k = _indices(n)
    m = math.isqrt(n)
    if m * m != n:
        raise ValueError(f"n must be a perfect square, the size of an m x m matrix, not {n}")
    entries = np.sin(k * k)
    root = entries.reshape(m, m)
    target = root @ root

    def fg(x: Vector) -> Evaluation:
        guess = x.reshape(m, m)
        r = guess @ guess - target
        return (r * r).sum(), 2 * (r @ guess.T + guess.T @ r).ravel()

    return fg, 0.2 * entries, 0.0


def bdqrtic(n: int = 1000) -> Definition:
    check_size("n", n, 5)
    m = n - 4

    def fg(x: Vector) -> Evaluation:
        z, r = x * x, 3 - 4 * x[:m]
        q = z[:m] + 2 * z[1 : m + 1] + 3 * z[2 : m + 2] + 4 * z[3 : m + 3] + 5 * z[-1]
        g = np.zeros(n)
        for k in range(4):
            g[k : m + k] += (k + 1) * q
        g[-1] += 5 * q.sum()
        g *= 4 * x
        g[:m] -= 8 * r
        return (r * r + q * q).sum(), g

    minima = {100: 378.769191809, 1000: 3983.817950577, 10000: 40034.30553826}
    return fg, np.ones(n), minima.get(n)


def eg2(n: int = 1000) -> Definition:
    check_size("n", n, 2)

    def fg(x: Vector) -> Evaluation:
        angle, last = x[0] + x[:-1] ** 2 - 1, x[-1] ** 2
        cosine = np.cos(angle)
        g = np.append(2 * x[:-1] * cosine, x[-1] * np.cos(last))
        g[0] += cosine.sum()
        return np.sin(angle).sum() + np.sin(last) / 2, g

    return fg, np.ones(n), 0.5 - n


def power(n: int = 1000) -> Definition:
    i = _indices(n)

    def fg(x: Vector) -> Evaluation:
        weighted = i * x
        return weighted @ x, 2 * weighted

    return fg, np.ones(n), 0.0


BUILDERS = (
    trigonometric,
    perturbed_quadratic,
    raydan1,
    diagonal2,
    tridiagonal1,
    psc1,
    oren_spedicato,
    nondiagonal,
    wolfe,
    tridia,
    matrix_square_root,
    bdqrtic,
    eg2,
    power,
)
