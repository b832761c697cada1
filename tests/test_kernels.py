"""Each pass against NumPy, at every SIMD level and at awkward lengths and alignments."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import masked, run_python

import cgcore
from cgcore._core.linalg.passes import simd_levels
from cgcore._core.linalg.testing import Passes

LENGTHS = [*range(19), 31, 33, 2047, 2048, 2049, 4099, 32771]
GUARD = 12345.0


def setups():
    """Random vectors, each at its own offset between two guard values."""
    rng = np.random.default_rng(0)
    for n, count, shift in itertools.product(LENGTHS, (0, 1, 2, 3, 4, 5, 9), (0.0, 0.3)):
        buffers = []

        def vector(n=n, buffers=buffers):
            offset = rng.integers(1, 9)
            buffers.append(np.full(offset + n + 1, GUARD)[offset - 1 :])
            buffers[-1][1:-1] = rng.standard_normal(n)
            return buffers[-1][1:-1]

        names = ["x", "g", "d", "point", "d_last", "y_last", "trial", "out", "diagonal"]
        v = SimpleNamespace(**{name: vector() for name in names}, shift=shift)
        v.diagonal[:] = np.exp(v.diagonal)
        older, v.weights = [vector() for _ in range(count)], rng.standard_normal(count)
        v.older, v.g0 = np.reshape(older, (count, n)), v.g + 2 * shift * v.y_last
        line = (v.x, v.g, v.d, v.point, shift, 2 * shift, v.d_last, v.y_last)
        yield Passes(*line, older, v.weights), v
        assert all(b[0] == b[-1] == GUARD for b in buffers)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-11, atol=1e-10)


def test_measure(level):
    for passes, v in setups():
        g, y, d, diagonal = v.trial, v.trial - v.g0, v.d, v.diagonal
        plain = [g @ d, g @ g, g @ y, y @ y, d @ y, d @ d]
        scaled = [g @ (g / diagonal), g @ (y / diagonal), y @ (y / diagonal), d @ (diagonal * d)]
        for given, conjugacy, update in itertools.product((0, 1), repeat=3):
            sums, largest = passes.measure(g, diagonal if given else None, conjugacy, update)
            wanted = [
                1,
                1,
                conjugacy,
                1,
                1,
                1,
                *(given * np.array([conjugacy, conjugacy, 1, update])),
            ]
            close(sums[: 10 + len(v.older)], [*np.multiply(wanted, plain + scaled), *(v.older @ g)])
            assert largest == np.abs(g).max(initial=0)


@pytest.mark.parametrize(("use", "update"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_scale(level, use, update):
    for passes, v in setups():
        y, b = v.trial - v.g0, v.diagonal.copy()
        by_dd = 0.9 / (v.d @ (b * v.d) or 1)
        diagonal = 1.5 * b - by_dd * (b * v.d) ** 2 + 0.2 * y * y if update else b
        p = v.trial + v.shift * y
        u = p - 0.7 * y + v.weights @ v.older
        q = u / diagonal if use else u
        sums, largest = passes.scale(
            v.trial, v.out, v.shift, -0.7, v.diagonal, use, update, 1.5, by_dd, 0.2
        )
        close([v.g, v.out, v.point, v.diagonal], [v.trial, y, q, diagonal])
        close([*sums[:2], *sums[3 : 3 + len(v.older)]], [u @ q, y @ q, *(v.older @ q)])
        if v.shift:
            close([sums[2], largest], [p @ p, np.abs(p).max(initial=0)])


def test_advance_and_place_agree_to_the_bit(level):
    for passes, v in setups():
        x, d, is_gradient = v.x + v.shift * v.d_last + 0.4 * v.d, v.d.copy(), len(v.older) == 0
        g = (v.trial if is_gradient else v.g).copy()
        direction = -2 * v.trial + 0.6 * d + v.weights @ v.older
        passes.place(0.4, v.out)
        passes.advance(0.4, v.trial, -2, 0.6, v.d, is_gradient, -v.shift, 1.7)
        close([v.x, v.g, v.d, v.point], [x, g, direction, x - v.shift * d + 1.7 * direction])
        assert np.array_equal(v.x, v.out)


def test_the_passes_within_a_box(level):
    for passes, v in setups():
        if v.shift or not len(v.x):
            continue
        count, lower, upper = len(v.older), -abs(v.d_last), np.full(len(v.x), 0.5)
        v.x[:], v.d[::3] = np.clip(v.x, lower, upper), 0
        passes.confine(lower[None], upper[None, :1], 0.4)
        x, d = np.clip(v.x + 0.4 * v.d, lower, upper), v.d.copy()
        g, y = masked(v.trial, x, lower, upper), v.trial - v.g
        y[(d == 0) & ((x == lower) | (x == upper))] = 0
        sums, largest = passes.measure(v.trial, v.diagonal, False, True)
        close(sums[:6], [v.trial @ d, g @ g, 0, y @ y, d @ y, d @ d])
        close(sums[8:10], [y @ (y / v.diagonal), d @ (v.diagonal * d)])
        close([*sums[10:], largest], [*(v.older @ g), *(v.older @ y), g @ d, abs(g).max()])

        u = g - 0.7 * y + v.weights @ v.older
        q = u / v.diagonal
        sums, _ = passes.scale(v.trial, v.out, 0, -0.7, v.diagonal, True, False, 0, 0, 0)
        close([v.x, v.g, v.out, v.point], [x, v.trial, y, q])
        close([*sums[:2], *sums[3 : 3 + count]], [u @ q, y @ q, *(v.older @ q)])

        direction = (-2 * q + 0.6 * d + v.weights @ v.older) * (g != 0)
        target = np.clip(x + direction, lower, upper)
        direction[target == x] = 0
        sums, rate = passes.project(v.point, -2, 0.6, v.d, True)
        close([v.d, v.point], [target - x, target])
        close(sums[:2], [g @ direction, g @ (target - x)])
        room = np.where(direction > 0, upper - x, x - lower)
        close(rate, (abs(direction) / np.where(direction, room, 1)).max())
        assert ((v.point == lower) == (target == lower)).all()


def test_lone_operations(level):
    for passes, v in setups():
        close(passes.dots(v.trial)[: len(v.older)], v.older @ v.trial)
        close(passes.dot(v.x, v.g), v.x @ v.g)
        expected = 0.5 * v.out + v.weights @ v.older
        passes.combine(0.5, v.out, v.out)
        close(v.out, expected)
        passes.axpy(-3, v.x, v.out)
        close(v.out, expected - 3 * v.x)


@pytest.mark.parametrize("order", [1, 2, 3.5, np.inf, -np.inf, -1])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_norms_neither_overflow_nor_underflow(order, scale):
    v = np.random.default_rng(1).standard_normal(4099)
    passes = Passes(v, v, v, v, 0, 0, v, v, [], None)
    assert_allclose(passes.norm(scale * v, order), scale * np.linalg.norm(v, order), rtol=1e-12)


def test_every_method_solves_at_every_level(level, method):
    p = cgcore.problems.get("power", n=37)
    result = method(p.fg, p.x0, jac=True)
    assert result.success and result.fun < 1e-9


@pytest.mark.parametrize("name", simd_levels())
def test_the_environment_forces_a_level(name):
    shown = run_python("import cgcore; cgcore.show_config()", CGCORE_SIMD=name).stdout
    assert f"SIMD level: {name} " in shown and cgcore.__version__ in shown and "BLAS" in shown


def test_an_unknown_level_is_refused():
    assert "CGCORE_SIMD must be one of" in run_python("import cgcore", CGCORE_SIMD="mmx").stderr
