"""Sums of one term over consecutive pairs or quadruples of variables."""

import math
from collections.abc import Callable

import numpy as np

from cgcore._types import Vector
from cgcore.problems._problem import Definition, check_size, choose_start, repeat

Terms = tuple[Vector, ...]
"""A term's values, then its derivative by each of its variables."""


def _extend(
    term: Callable[..., Terms], n: int, start: tuple[float, ...], block_minimum: float = 0.0
) -> Definition:
    width = len(start)
    check_size("n", n, least=width, multiple=width)

    def fg(x: Vector) -> tuple[float, Vector]:
        values, *derivatives = term(*(x[i::width] for i in range(width)))
        g = np.empty(n)
        for i, derivative in enumerate(derivatives):
            g[i::width] = derivative
        return values.sum(), g

    return fg, repeat(start, n), block_minimum * (n // width)


def rosenbrock(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector) -> Terms:
        r = b - a * a
        return 100 * r * r + (1 - a) ** 2, -400 * a * r - 2 * (1 - a), 200 * r

    return _extend(term, n, (-1.2, 1))


def cubic(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector) -> Terms:
        r = b - a * a * a
        return 100 * r * r + (1 - a) ** 2, -600 * a * a * r - 2 * (1 - a), 200 * r

    return _extend(term, n, (-1.2, 1))


def three_exponentials(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector) -> Terms:
        p, q, r = np.exp(a + 3 * b - 0.1), np.exp(a - 3 * b - 0.1), np.exp(-a - 0.1)
        return p + q + r, p + q - r, 3 * (p - q)

    return _extend(term, n, (0.5, 0.5), 2 * math.sqrt(2) * math.exp(-0.1))


def maratos(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector) -> Terms:
        r = a * a + b * b - 1
        return a + 100 * r * r, 1 + 400 * a * r, 400 * b * r

    return _extend(term, n, (1.1, 0.1), -1.000624220697)


def beale(n: int = 1000, start: str = "taqi") -> Definition:
    def term(a: Vector, b: Vector) -> Terms:
        u, v, w = 1 - b, 1 - b * b, 1 - b * b * b
        p, q, r = 1.5 - a * u, 2.25 - a * v, 2.625 - a * w
        return (
            p * p + q * q + r * r,
            -2 * (p * u + q * v + r * w),
            2 * a * (p + 2 * b * q + 3 * b * b * r),
        )

    return _extend(term, n, choose_start(start, taqi=(0, 0), pan=(1, 1)))


def powell(n: int = 1000, start: str = "bayati") -> Definition:
    def term(a: Vector, b: Vector, c: Vector, d: Vector) -> Terms:
        p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
        r3, s3 = r * r * r, s * s * s
        return (
            p * p + 5 * q * q + r3 * r + 10 * s3 * s,
            2 * p + 40 * s3,
            20 * p + 4 * r3,
            10 * q - 8 * r3,
            -10 * q - 40 * s3,
        )

    standard = (3, -1, 0, 1)
    return _extend(term, n, choose_start(start, bayati=standard, taqi=standard, lin=(3, -1, 0, 3)))


def wood(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector, c: Vector, d: Vector) -> Terms:
        p, q, u, v = a * a - b, c * c - d, b - 1, d - 1
        valleys = 100 * p * p + (a - 1) ** 2 + 90 * q * q + (1 - c) ** 2
        return (
            valleys + 10.1 * (u * u + v * v) + 19.8 * u * v,
            400 * a * p + 2 * (a - 1),
            -200 * p + 20.2 * u + 19.8 * v,
            360 * c * q + 2 * (c - 1),
            -180 * q + 20.2 * v + 19.8 * u,
        )

    return _extend(term, n, (-3, -1, -3, -1))


def cantrell(n: int = 1000) -> Definition:
    def term(a: Vector, b: Vector, c: Vector, d: Vector) -> Terms:
        e = np.exp(a)
        p, q, r = e - b, b - c, np.arctan(c - d)
        p3, q5, r3, a7 = p * p * p, (q * q) ** 2 * q, r * r * r, (a * a * a) ** 2 * a
        bend = 4 * r3 / (1 + (c - d) ** 2)
        return (
            p3 * p + 100 * q5 * q + r3 * r + a7 * a,
            4 * p3 * e + 8 * a7,
            -4 * p3 + 600 * q5,
            bend - 600 * q5,
            -bend,
        )

    return _extend(term, n, (1, 2, 2, 2))


BUILDERS = (rosenbrock, cubic, three_exponentials, maratos, beale, powell, wood, cantrell)
