"""Batches with standard errors, without a gradient, and when they are cut short."""

import ctypes
import warnings

import numpy as np
import ordinary
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from support import DOUBLES, peak_memory

import cgcore

T = np.arange(32) / 4
START, BOX = np.array([2, 4, 1, 0.5]), Bounds([0, 0, 0.1, -1], [10, 8, 5, 5])
ERRORS = {"bounds": BOX, "hess_inv": "differences"}


def peak(p):
    height, centre, width, base = (p[..., i, None] for i in range(4))
    u = (T - centre) / width
    return height / (1 + u * u) + base


def misfit(p, y, sigma=0.05):
    r = (peak(p) - y) / sigma
    return (r * r).sum(axis=-1) / 2


def spectra(rows):
    rng = np.random.default_rng(0)
    return peak(START * rng.uniform(0.85, 1.15, (rows, 4))) + 0.05 * rng.normal(size=(rows, 32))


@ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, DOUBLES, ctypes.c_void_p)
def compiled_misfit(n, x, data):
    y = np.ctypeslib.as_array(ctypes.cast(data, DOUBLES), (32,))
    return misfit(np.ctypeslib.as_array(x, (n,)), y)


def exact_hessian(f, x):
    """Central differences of the gradient by complex steps."""
    moves = np.diag(1e-6 * abs(x))
    columns = [ordinary.gradient(f, x + m) - ordinary.gradient(f, x - m) for m in moves]
    return np.array(columns) / (2e-6 * abs(x))[:, None]


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (misfit, {}),
        (misfit, {"vectorized": True}),
        (misfit, {"vectorized": True, "batch_size": 1}),
        (misfit, {"vectorized": True, "batch_size": 37}),
        (compiled_misfit, {}),
        (compiled_misfit, {"workers": 3}),
    ],
)
def test_each_row_gets_what_it_would_get_alone(fun, options):
    data = spectra(7)
    batch = cgcore.solve_many(fun, START, data, **ERRORS, **options)
    for row, y in enumerate(data):
        alone = cgcore.scalcg(misfit, START, (y,), **ERRORS)
        assert alone.success and batch.nfev[row] == alone.nfev
        assert_array_equal(batch.x[row], alone.x)
        assert_array_equal(batch.hess_inv[row], alone.hess_inv.todense())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ordinary.SMALL)
def test_errors_are_within_a_hundredth_or_withheld(family):
    compared = 0
    for seed in range(8):
        task = family(np.random.default_rng(seed))
        batch = cgcore.solve_many(
            task.f, [task.start], bounds=ordinary.box(task), hess_inv="differences"
        )
        x, variances = batch.x[0], batch.hess_inv[0].diagonal()
        if (variances > 0).all():
            exact = np.linalg.inv(exact_hessian(task.f, x)).diagonal()
            assert_allclose(np.sqrt(variances), np.sqrt(exact), rtol=0.01)
            compared += 1
    assert compared >= 3


def test_args_follow_the_data():
    data = spectra(3)
    usual, noisier = (
        cgcore.solve_many(misfit, START, data, args=(s,), vectorized=True, **ERRORS)
        for s in (0.05, 0.1)
    )
    assert_allclose(noisier.hess_inv, 4 * usual.hess_inv, rtol=0.05, atol=1e-7)


def test_a_vectorized_batch_makes_few_calls_of_one_size():
    sizes = []

    def fun(p, y):
        sizes.append(len(p))
        return misfit(p, y)

    batch = cgcore.solve_many(fun, START, spectra(200), vectorized=True, **ERRORS)
    assert batch.success.all() and len(sizes) < batch.nfev.max()
    sizes.clear()
    cgcore.solve_many(fun, START, spectra(200), vectorized=True, batch_size=64, **ERRORS)
    assert set(sizes) == {64}


def test_jax_compiles_once():
    jax = pytest.importorskip("jax")
    traces = []

    @jax.jit
    def fun(p, y):
        traces.append(p.shape)
        return misfit(p, y)

    batch = cgcore.solve_many(fun, START, spectra(40), vectorized=True, batch_size=64, bounds=BOX)
    assert traces == [(64, 4)] and (batch.fun < 50).all()


@pytest.mark.parametrize("vectorized", [False, True])
def test_rows_of_nan_spoil_no_other_and_one_warning_sums_up(vectorized):
    data = spectra(6)
    sound = cgcore.solve_many(misfit, START, data, vectorized=vectorized, **ERRORS)
    data[[1, 4], 3] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        batch = cgcore.solve_many(misfit, START, data, vectorized=vectorized, **ERRORS)
    assert len(caught) <= 1 and batch.status.tolist() == [0, 3, 0, 0, 3, 0]
    assert np.isnan(batch.hess_inv[[1, 4]]).all()
    assert_array_equal(batch.hess_inv[batch.success], sound.hess_inv[batch.success])


@pytest.mark.parametrize(("beyond", "count"), [(0.3, 1), (5, 0)])
def test_a_bound_that_barely_holds_is_warned_of(beyond, count):
    def fun(x):
        return ((x[0] + beyond) ** 2 + (x[1] - x[0] - 1) ** 2) / 2

    options = {"bounds": [(0, None), (None, None)], "hess_inv": "differences"}
    for solve, x0 in (cgcore.scalcg, [1, 1]), (cgcore.solve_many, np.ones((5, 2))):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert np.all(solve(fun, x0, **options).success)
        assert ["bound" in str(warning.message) for warning in caught] == [True] * count


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_keeps_the_finished_rows(error, vectorized):
    data = spectra(12)
    whole = cgcore.solve_many(misfit, START, data, bounds=BOX)
    left = [int(0.95 * whole.nfev.sum())]

    def fun(p, y):
        left[0] -= p.size // 4
        if left[0] < 0:
            raise error
        return misfit(p, y)

    with pytest.raises(error) as caught:
        cgcore.solve_many(fun, START, data, bounds=BOX, vectorized=vectorized)
    partial = caught.value.partial_result
    assert set(partial.status) == {0, -1}
    assert_array_equal(partial.x[partial.success], whole.x[partial.success])


def test_memory_is_that_of_the_results_plus_a_constant():
    def peak_bytes(rows):
        centres = np.ones((rows, 2))
        return peak_memory(
            lambda: cgcore.solve_many(
                lambda x, c: ((x - c) ** 2).sum(1), [0, 0], centres, vectorized=True
            )
        )[1]

    assert peak_bytes(30_000) - peak_bytes(10_000) < 20_000 * 150


@pytest.mark.parametrize(
    ("fun", "options", "word"),
    [
        (lambda p, y: misfit(p, y)[:-1], {"vectorized": True}, "shape"),
        (misfit, {"batch_size": 4}, "batch_size"),
        (misfit, {"batch_size": 0, "vectorized": True}, "batch_size"),
        (misfit, {"hess_inv": "memory"}, "hess_inv"),
        (misfit, {"bounds": [(0, 1)] * 3}, "bounds"),
        (compiled_misfit, {"args": (1,)}, "args"),
        (ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), {}, "signature"),
    ],
)
def test_bad_input_is_named(fun, options, word):
    with pytest.raises((TypeError, ValueError), match=word):
        cgcore.solve_many(fun, START, spectra(3), **options)
