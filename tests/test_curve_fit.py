"""`curve_fit`: its estimates and errors, in any units, and by Poisson's likelihood."""

import curve_cases
import numpy as np
import pytest
from curve_cases import careful, check, decay, noise, peak
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, OptimizeWarning
from scipy.special import xlogy

import cgcore

T = np.linspace(0, 8, 50)
Y = decay(T, 3, 0.7, 0.5) + 0.05 * noise(0, 50)


@pytest.mark.parametrize("case", [name for name in vars(curve_cases) if name.startswith("case_")])
def test_fits_as_people_pose_them(case):
    getattr(curve_cases, case)(cgcore.curve_fit)


@pytest.mark.parametrize("seed", range(30))
def test_units_change_neither_the_fit_nor_its_errors(seed):
    rng = np.random.default_rng(seed)
    y = peak(T, 3, 4, 0.7, 0.5) + 0.1 * rng.normal(size=T.size)
    start, units, factor = (
        np.array([2, 4.3, 1, 0.2]),
        10 ** rng.uniform(-30, 30, 4),
        10 ** rng.uniform(-30, 30),
    )
    p, covariance = cgcore.curve_fit(peak, T, y, start)
    q, scaled = cgcore.curve_fit(
        lambda t, *q: factor * peak(t, *(q / units)), T, factor * y, start * units
    )
    errors = np.sqrt(covariance.diagonal())
    assert (abs(q / units - p) < 2e-3 * errors).all()
    assert_allclose(np.sqrt(scaled.diagonal()) / units, errors, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"jac": "cs"}, {"jac_sparsity": np.ones((50, 3))}, {"workers": map}]
)
def test_a_covariance_as_sigma(options):
    covariance = 0.01 * 0.5 ** abs(np.subtract.outer(range(50), range(50)))
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    right = careful(lambda t, *p: white @ decay(t, *p), T, white @ Y, [3, 0.7, 0.5], absolute=True)
    check(cgcore.curve_fit(decay, T, Y, None, covariance, True, **options), right)


def test_a_noisy_model_gets_its_errors_from_long_enough_steps():
    rng = np.random.default_rng(0)

    def rough(t, a, k, c):
        return decay(t, a, k, c) + 1e-6 * rng.normal(size=t.size)

    check(cgcore.curve_fit(rough, T, Y), careful(decay, T, Y, [3, 0.7, 0.5]))


@pytest.mark.parametrize("seed", range(12))
def test_poisson_agrees_with_scalcg_on_the_likelihood(seed):
    counts = np.random.default_rng(seed).poisson(peak(T, 6, 4, 0.8, 0.3 * (seed % 3)))
    start, box = [4, 4.2, 1, 0.5], Bounds([0, 0, 0.1, 0], [np.inf, 8, 5, np.inf])

    def deviance(p):
        mean = peak(T, *p)
        return np.sum(mean - xlogy(counts, mean) - counts + xlogy(counts, counts))

    p, covariance = cgcore.curve_fit(peak, T, counts, start, bounds=box, loss="poisson")
    assert deviance(p) <= cgcore.scalcg(deviance, start, bounds=box).fun + 1e-5
    if p[3] > 0:
        J = np.array([peak(T, *(p + 1e-50j * e)).imag * 1e50 for e in np.eye(4)])
        assert_allclose(
            covariance.diagonal(), np.linalg.inv(J / peak(T, *p) @ J.T).diagonal(), 1e-3
        )


def test_a_peak_that_starts_far_too_low_is_not_lost():
    def line(t, height, centre, width, base):
        return height / (1 + ((t - centre) / width) ** 2) + base

    for counts in np.random.default_rng(0).poisson(line(T, 20, 4, 1, 2), (50, T.size)):
        p, _ = cgcore.curve_fit(
            line, T, counts, [2, 4, 1, 0.3], bounds=([0, 0, 0.1, 0], [50, 8, 5, 9])
        )
        assert abs(p[1] - 4) < 0.5


def test_an_undetermined_parameter_has_an_infinite_error():
    with pytest.warns(OptimizeWarning, match=r"parameters \[1, 2\]"):
        _, covariance = cgcore.curve_fit(lambda t, a, b, c: a * t + b + c, T, Y, bounds=(-9, 9))
    assert np.isinf(covariance.diagonal()).tolist() == [False, True, True]


def test_a_failure_carries_the_best_fit():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        cgcore.curve_fit(decay, T, Y, maxfev=10)
    assert 2 * caught.value.partial_result.cost < np.sum((decay(T, 1, 1, 1) - Y) ** 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 0.0}, "sigma must be positive"),
        ({"sigma": np.r_[np.nan, np.ones(49)]}, "sigma must be positive"),
        ({"sigma": -np.eye(50)}, "sigma must be positive definite"),
        ({"sigma": np.ones(3)}, "sigma has the shape"),
        ({"ydata": Y[:-1]}, "f returns the shape"),
        ({"ydata": Y * 1j}, "ydata must be real"),
        ({"ydata": Y * np.nan}, "ydata must not contain"),
        ({"p0": [1, np.nan, 1]}, "p0 must be finite"),
        ({"loss": "poisson", "sigma": 1}, "sigma cannot"),
        ({"loss": "poisson", "ydata": -Y}, "ydata must be counts"),
        ({"loss": "poisson", "p0": [1, 1, -5]}, "mean is not positive"),
        ({"maxfun": 3}, r"curve_fit\(\).*maxfun"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cgcore.curve_fit(decay, T, **{"ydata": Y} | options)
