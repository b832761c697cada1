"""Noisy, quantised and single-precision values: the answer, or a true failure."""

import zlib

import families
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from support import CENTRE, START, Convex, Logged, bowl, value

import cgcore


def noisy(f, size, seed=0):
    return lambda x: f(x) * (1 + size * (zlib.crc32(x.tobytes(), seed) / 2**31 - 1))


@pytest.mark.parametrize("size", [1e-13, 1e-10, 1e-8])
@pytest.mark.parametrize("seed", range(3))
def test_faint_noise_costs_little(size, seed):
    for f, x0, best in [(value(bowl), np.zeros(3), CENTRE), (rosen, START, 1)]:
        result = cgcore.scalcg(noisy(lambda x, f=f: 1 + f(x), size, seed), x0)
        assert result.success and result.nfev < 900
        assert_allclose(result.x, best, atol=max(1e-4, 30 * size**0.5))


@pytest.mark.parametrize("decimals", [1, 3, 6, 9])
def test_a_value_read_from_a_printout(decimals):
    for x0 in ([0.0, 0, 0], [2.0, 1, 2.5]):
        result = cgcore.scalcg(lambda x: round(bowl(x)[0] - 40, decimals), x0)
        assert bowl(result.x)[0] < 30 * 10.0**-decimals
        assert result.success or "noise" in result.message


def test_curvature_is_not_taken_for_noise_once_x_has_shrunk():
    for start in range(1, 30, 2):
        result = cgcore.scalcg(lambda x: np.log(x @ x) / 2 + 0.5e-4 / (x @ x), [start], eps=1e-5)
        assert result.success and abs(result.x[0]) == pytest.approx(0.01, rel=1e-2)


def test_sampling_noise_is_named():
    rng = np.random.default_rng(0)
    result = cgcore.scalcg(lambda x: np.cos(x).sum() + 0.02 * rng.normal(), [1.0, 2.0])
    assert not result.success and "differs from call to call" in result.message


@pytest.mark.parametrize("jac", [True, None])
def test_float32_costs_little(jac):
    convex = Convex(6, bend=1)

    def single(x):
        f, g = convex(x.astype(np.float32))
        return np.float32(f), g.astype(np.float32)

    rough, fine = (
        cgcore.scalcg(fg if jac else value(fg), convex.x0, jac=jac) for fg in (single, convex)
    )
    assert rough.success and rough.nfev <= 2 * fine.nfev + 20
    assert_allclose(rough.x, fine.x, atol=1e-3)


def test_central_steps_in_float32_are_short_enough_for_the_third_derivative():
    """The line lies far from the origin, so the size of x does not limit the step."""

    def f(x):
        return np.float32(1000.123 + np.exp(x[0] - 600.5))

    result = cgcore.scalcg(f, [600.5], diff="3-point", maxiter=0)
    assert result.jac[0] == pytest.approx(1, rel=0.05)


def test_a_noisy_success_beside_a_barrier_has_seen_no_lower_value():
    for seed in range(48):
        fit, rng = families.barrier(np.random.default_rng(seed)), np.random.default_rng(seed)
        fun = Logged(lambda x, fit=fit, rng=rng: fit.f(x) * (1 + 1e-6 * rng.normal()))
        result = cgcore.scalcg(fun, fit.start)
        assert not result.success or result.fun - min(fun.values) < 1e-3 * abs(result.fun)
