"""`fit_many`: each pixel gets what `curve_fit` gives it, by every way in."""

import ctypes
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable
from scipy.optimize import OptimizeWarning
from support import DOUBLES, peak_memory

import cgcore
from cgcore import Reason

T, START, BOX = np.arange(32) / 4, [2, 4, 1, 0.3], ([0, 0, 0.1, 0], [50, 8, 5, 9])
MODEL = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, DOUBLES, ctypes.c_ssize_t, DOUBLES, DOUBLES)


def line(t, height, centre, width, base):
    u = (t - centre) / width
    return height / (1 + u * u) + base


@MODEL
def line_in_c(n, p, m, t, y):
    np.ctypeslib.as_array(y, (m,))[:] = line(np.ctypeslib.as_array(t, (m,)), *p[:n])


def cube(*shape):
    rng = np.random.default_rng(0)
    truth = rng.uniform([1, 3, 0.5, -0.02], [3, 5, 1.5, 0.3], (*shape, 4))
    return line(T, *np.moveaxis(truth, -1, 0)[..., None]) + rng.normal(0, 0.05, (*shape, 32))


def assert_as_alone(fit, data, sigma=None, **options):
    for index in np.ndindex(data.shape[:-1]):
        errors = None if sigma is None else sigma[index]
        p, covariance = cgcore.curve_fit(
            line, T, data[index], START, errors, bounds=BOX, nan_policy="omit", **options
        )
        assert (abs(fit.popt[index] - p) <= 2e-3 * fit.perr[index]).all()
        assert_allclose(fit.perr[index], np.sqrt(covariance.diagonal()), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (line, {}),
        (line, {"batch_size": 3}),
        (line_in_c, {"workers": 2}),
        (LowLevelCallable(line_in_c), {}),
    ],
)
def test_each_pixel_gets_the_fit_of_curve_fit(model, options):
    data, sigma = cube(5, 7), np.random.default_rng(1).uniform(0.03, 0.1, (5, 7, 32))
    data[1, 2, 5:9] = np.nan
    fit = cgcore.fit_many(model, T, data, START, sigma, bounds=BOX, **options)
    assert fit.success.all() and fit.pcov.shape == (5, 7, 4, 4) and (fit.perr > 0).all()
    assert_array_equal(fit.active_mask[..., 3] == -1, fit.popt[..., 3] == 0)
    assert_array_equal(fit.popt, cgcore.fit_many(line, T, data, START, sigma, bounds=BOX).popt)
    assert_as_alone(fit, data, sigma)


def test_a_numba_model():
    model, data = pytest.importorskip("numba").njit(line), cube(40)
    fit = cgcore.fit_many(model, T, data, START, bounds=BOX, workers=2)
    assert_as_alone(fit, data)


@pytest.mark.parametrize("loss", ["poisson", "soft_l1"])
def test_losses(loss):
    counts = np.random.default_rng(0).poisson(line(T, 8, 4, 1, 1), (20, 32))
    assert_as_alone(
        cgcore.fit_many(line, T, counts, START, bounds=BOX, loss=loss), counts, loss=loss
    )


def test_bad_pixels_spoil_no_other_and_share_one_warning():
    data, starts = np.ma.array(cube(8)), np.tile(START, (8, 1))
    expected = cgcore.fit_many(line, T, data, START, bounds=BOX)
    data[0], data[1, 3:], data[2, 0], data[3], starts[4, 0] = (
        np.nan,
        np.ma.masked,
        np.inf,
        0,
        np.nan,
    )
    with pytest.warns(
        OptimizeWarning, match="4 of 8 fits.*too few.*1 of 8 fits.*infinite"
    ) as caught:
        fit = cgcore.fit_many(line, T, data, starts, bounds=BOX)
    assert len(caught) == 1 and list(fit.reason[[0, 1, 2, 4]]) == [Reason.NOT_FINITE] * 4
    assert np.isnan(fit.popt[[0, 1, 2, 4]]).all()
    assert fit.popt[3, 0] == 0 and np.isinf(fit.perr[3]).tolist() == [False, True, True, False]
    assert_array_equal(fit.popt[5:], expected.popt[5:])


@pytest.mark.parametrize(
    "model",
    [lambda t, a, b: a * t + math.sqrt(b * b), lambda t, a, b: a * t + np.sum(b)],
    ids=["raises", "mixes rows"],
)
def test_a_model_that_does_not_broadcast_is_called_fit_by_fit(model):
    with pytest.warns(OptimizeWarning, match="fit by fit"):
        fit = cgcore.fit_many(model, T, [2 * T + 1, 3 * T + 4])
    assert_allclose(fit.popt, [[2, 1], [3, 4]])


@pytest.mark.parametrize("dtype", [">f4", "<i2"])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_a_mapped_cube_is_read_in_blocks(dtype, is_transposed, tmp_path):
    t, shape = np.arange(512.0), (100, 80)
    data = np.memmap(tmp_path / "cube", dtype, "w+", shape=(*shape, 512), order="CF"[is_transposed])
    data[:] = np.arange(80)[:, None] + t
    fit, peak = peak_memory(lambda: cgcore.fit_many(lambda t, a, b: a * t + b, t, data))
    assert peak < data.size and fit.success.all()
    assert_allclose(fit.popt[..., 1], np.broadcast_to(np.arange(80), shape), atol=1e-9)


def test_an_exception_keeps_the_finished_fits():
    data, left = cube(2000), iter(range(60))

    def model(t, *p):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return line(t, *p)

    with pytest.raises(KeyboardInterrupt) as caught:
        cgcore.fit_many(model, T, data, START, bounds=BOX)
    kept = caught.value.partial_result
    done = kept.success
    assert 0 < done.sum() < 2000 and np.isnan(kept.popt[~done]).all()
    assert_array_equal(
        kept.popt[done], cgcore.fit_many(line, T, data[done], START, bounds=BOX).popt
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"p0": np.ones((2, 4))}, "p0 of shape"),
        ({"sigma": np.ones(5)}, "sigma of shape"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"bounds": (np.zeros(3), 9)}, "bounds of shape"),
        ({"bounds": (9, 0)}, "crossed"),
        ({"xdata": T[1:]}, "f returns the shape"),
        ({"ydata": 1.0}, "ydata must have"),
        ({"f": ctypes.CFUNCTYPE(None, DOUBLES)(print)}, "compiled f must have the signature"),
        ({"workers": 0}, "workers must"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cgcore.fit_many(**{"f": line, "xdata": T, "ydata": cube(3), "p0": START} | options)
