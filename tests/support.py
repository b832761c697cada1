"""Objectives and helpers that several test files use."""

import ctypes
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np

import cgcore

NAMES = "scalcg scg nscg ecg cg hager_zhang hu_storey mcg bb gbb"
METHODS = [getattr(cgcore, name) for name in NAMES.split()]
START = np.array([-1.2, 1.0])
WEIGHTS, CENTRE = np.array([2.0, 5.0, 40.0]), np.array([1.5, -0.25, 3.0])

DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, DOUBLES, DOUBLES, ctypes.c_void_p)


def bowl(x):
    return WEIGHTS @ (x - CENTRE) ** 2, 2 * WEIGHTS * (x - CENTRE)


def rosenbrock(x):
    r = x[1:] - x[:-1] ** 2
    g = np.append(-400 * x[:-1] * r - 2 * (1 - x[:-1]), 0)
    g[1:] += 200 * r
    return (100 * r * r + (1 - x[:-1]) ** 2).sum(), g


def value(fg):
    return lambda x: fg(x)[0]


def gradient(fg):
    return lambda x: fg(x)[1]


class Convex:
    """A rotated quadratic, plus `bend` times a quartic."""

    def __init__(self, n, seed=0, condition=30, bend=0.0):
        rng = np.random.default_rng(seed)
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
        self.matrix = basis * np.geomspace(1, condition, n) @ basis.T
        self.load, self.x0, self.bend = rng.standard_normal(n), rng.standard_normal(n), bend

    def __call__(self, x):
        product = self.matrix @ x
        f = x @ (product / 2 - self.load) + self.bend * (x**4).sum() / 4
        return f, product - self.load + self.bend * x**3

    def hessian(self, x):
        return self.matrix + np.diag(3 * self.bend * x * x)


class Logged:
    """Records every evaluation."""

    def __init__(self, fg):
        self.fg, self.points, self.values = fg, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        answer = self.fg(x)
        self.values.append(answer[0] if isinstance(answer, tuple) else answer)
        return answer


def as_c_function(fg):
    @PROTOTYPE
    def function(n, x, g, data):
        f, np.ctypeslib.as_array(g, (n,))[:] = fg(np.ctypeslib.as_array(x, (n,)))
        return f

    return function


def iterates(method, fg, x0, count, **options):
    result = method(fg, x0, jac=True, maxiter=count, gtol=0, return_all=True, **options)
    assert result.nit == count
    return np.array(result.allvecs), result


def assert_parallel(u, v, tolerance=1e-8):
    np.testing.assert_allclose(u / np.linalg.norm(u), v / np.linalg.norm(v), atol=tolerance, rtol=0)


def assert_same_run(a, b):
    assert (a.nit, a.fun, a.reason) == (b.nit, b.fun, b.reason)
    assert np.array_equal(a.x, b.x) and np.array_equal(a.jac, b.jac)


def run_python(code, cwd=None, **environment):
    """By default beside the cgcore under test, so that an unbuilt checkout cannot shadow it."""
    cwd = cwd or Path(cgcore.__file__).parent.parent
    command, environment = [sys.executable, "-c", code], {**os.environ, **environment}
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=120
    )


def glm(features, outcomes, mean, variance):
    """The estimates and standard errors of a canonical GLM, by Newton's method."""
    sizes = abs(features).max(axis=0)
    scaled, b = features / sizes, np.zeros(len(sizes))
    for _ in range(100):
        fitted = mean(scaled @ b)
        information = scaled.T * variance(fitted) @ scaled
        b += np.clip(np.linalg.solve(information, (outcomes - fitted) @ scaled), -1, 1)
    return b / sizes, np.sqrt(np.diag(np.linalg.inv(information))) / sizes


def bfgs(matrix, *pairs):
    for s, y in pairs:
        left = np.eye(len(s)) - np.outer(s, y) / (y @ s)
        matrix = left @ matrix @ left.T + np.outer(s, s) / (y @ s)
    return matrix


def random_box(rng, n):
    """Variables that are free, bounded on one side or both, nearly fixed, or fixed."""
    lower = rng.normal(size=n) / 2 - 0.3
    upper = lower + rng.choice([0, 1e-9, 0.3, 1, 3, np.inf], n)
    return np.where(rng.random(n) < 0.2, -np.inf, lower), upper


def masked(g, x, lower, upper):
    return np.where((x <= lower) & (g > 0) | (x >= upper) & (g < 0) | (lower == upper), 0, g)


def failing(function, error, calls=3):
    left = iter(range(calls))

    def wrapped(x):
        if next(left, None) is None:
            raise error
        return function(x)

    return wrapped


def traced(measure):
    """The lesser of two readings that `measure` takes under tracemalloc.

    The whole process is traced, so one reading may hold an import, or a table of the interpreter
    that happened to grow just then. What a solve takes, it takes both times.
    """
    readings = []
    for _ in range(2):
        tracemalloc.start()
        try:
            readings.append(measure())
        finally:
            tracemalloc.stop()
    return min(readings)


def peak_memory(work):
    """What `work` returns, and the most bytes that it holds at once."""
    results = []

    def measure():
        results.append(work())
        return tracemalloc.get_traced_memory()[1]

    peak = traced(measure)
    return results[-1], peak
