"""Each pass against NumPy, at every SIMD level and at awkward lengths and alignments.

The vectors of a run share one block, so AddressSanitizer cannot see an overrun between them. These
tests look for one.
"""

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
PRIOR, LOW, HIGH = 0.1, 0.7, 1.2
UPDATE = 0.9, 0.3, 0.8, 0.2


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

        names = ["x", "g", "d", "point", "d_last", "y_last", "trial", "out"]
        v = SimpleNamespace(**{name: vector() for name in names}, shift=shift)
        buffers += list(sums := np.full((2, n + 2), GUARD, np.float32))
        sums[:, 1:-1] = np.exp(rng.standard_normal((2, n)))
        v.steps, v.changes = sums[:, 1:-1]
        older, v.weights = [vector() for _ in range(count)], rng.standard_normal(count)
        v.older, v.g0 = np.reshape(older, (count, n)), v.g + 2 * shift * v.y_last
        line = (v.x, v.g, v.d, v.point, shift, 2 * shift, v.d_last, v.y_last)
        passes = Passes(*line, older, v.weights)
        passes.set_diagonal(v.steps, v.changes, PRIOR, LOW, HIGH)
        yield passes, v
        assert all(b[0] == b[-1] == GUARD for b in buffers)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-11, atol=1e-10)


def roughly(actual, expected):
    """The diagonal has the precision of float32, and so has a sum of n such terms."""
    assert_allclose(actual, expected, rtol=1e-6, atol=1e-4)


def entries(steps, changes):
    """H, and the diagonal that is left of it outside the dead zone."""
    H = np.sqrt((steps.astype(float) + PRIOR) / (changes.astype(float) + PRIOR))
    return H, H / H.clip(LOW, HIGH)


def test_measure(level):
    for passes, v in setups():
        g, y, d, D = v.trial, v.trial - v.g0, v.d, entries(v.steps, v.changes)[1]
        for scaled, conjugacy in itertools.product((0, 1), repeat=2):
            sums, largest = passes.measure(g, scaled, conjugacy)
            close(sums[:6], [g @ d, g @ g, conjugacy * g @ y, y @ y, d @ y, d @ d])
            in_D = [conjugacy * g @ (D * g), conjugacy * g @ (D * y), y @ (D * y), d @ (d / D)]
            roughly(sums[6:10], np.multiply(scaled, in_D))
            close(sums[10 : 10 + len(v.older)], v.older @ g)
            assert largest == np.abs(g).max(initial=0)


def check_scaling(passes, v, y, u, use, update):
    """Run the scaling pass, and return what it has gathered."""
    steps, changes = v.steps.astype(float), v.changes.astype(float)
    if update:
        steps = UPDATE[0] * steps + UPDATE[1] * v.d**2
        changes = UPDATE[2] * changes + UPDATE[3] * y**2
    H, D = entries(steps, changes)
    sums, largest = passes.scale(v.trial, v.out, v.shift, -0.7, use, UPDATE if update else None)
    close([v.g, v.out], [v.trial, y])
    roughly([v.steps, v.changes], [steps, changes])
    roughly(v.point, D * u) if use else close(v.point, u)
    q = v.point
    close([*sums[:2], *sums[6 : 6 + len(v.older)]], [u @ q, y @ q, *(v.older @ q)])
    roughly(sums[3:6], np.multiply(update, [y @ (D * y), H.sum(), (1 / H).sum()]))
    return sums, largest


@pytest.mark.parametrize(("use", "update"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_scale(level, use, update):
    for passes, v in setups():
        y = v.trial - v.g0
        p = v.trial + v.shift * y
        sums, largest = check_scaling(passes, v, y, p - 0.7 * y + v.weights @ v.older, use, update)
        if v.shift:
            close([sums[2], largest], [p @ p, np.abs(p).max(initial=0)])


def test_times_diagonal(level):
    for passes, v in setups():
        expected = entries(v.steps, v.changes)[1] * v.out
        passes.times_diagonal(v.out)
        roughly(v.out, expected)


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
        lower, upper = -abs(v.d_last), np.full(len(v.x), 0.5)
        v.x[:], v.d[::3] = np.clip(v.x, lower, upper), 0
        passes.confine(lower[None], upper[None, :1], 0.4)
        x, d = np.clip(v.x + 0.4 * v.d, lower, upper), v.d.copy()
        g, y = masked(v.trial, x, lower, upper), v.trial - v.g
        y[(d == 0) & ((x == lower) | (x == upper))] = 0
        sums, largest = passes.measure(v.trial, True, False)
        close(sums[:6], [v.trial @ d, g @ g, 0, y @ y, d @ y, d @ d])
        D = entries(v.steps, v.changes)[1]
        roughly(sums[8:10], [y @ (D * y), d @ (d / D)])
        close([*sums[10:], largest], [*(v.older @ g), *(v.older @ y), g @ d, abs(g).max()])

        check_scaling(passes, v, y, g - 0.7 * y + v.weights @ v.older, True, len(v.older) % 2)
        close(v.x, x)
        q = v.point.copy()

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
