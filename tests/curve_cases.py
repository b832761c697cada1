"""Curve fits as people pose them. Each takes a function that is called as
scipy.optimize.curve_fit is."""

import numpy as np


def careful(model, x, y, p, sigma=1.0, absolute=False):
    """Gauss-Newton from the true parameters, with complex steps and scaled columns: the
    estimates and their errors."""
    x, y, p = (np.array(a, float) for a in (x, y, p))
    for _ in range(60):
        J = np.transpose(
            [model(x, *(p + 1e-100j * e)).imag * 1e100 / sigma for e in np.eye(len(p))]
        )
        r, norms = (y - model(x, *p)) / sigma, np.linalg.norm(J, axis=0)
        inverse = np.linalg.pinv(J / norms) / norms[:, None]
        p += 0.5 * inverse @ r
    errors = np.linalg.norm(inverse, axis=1) * (
        1 if absolute else np.sqrt(r @ r / (len(y) - len(p)))
    )
    assert np.all(abs(inverse @ r) < 1e-3 * errors), "the reference has not settled"
    return p, errors


def check(fit, right):
    """The estimates are within a twentieth of a standard error, and the standard errors within
    5%."""
    (p, cov), (best, errors) = fit, right
    assert np.all(abs(p - best) < 0.05 * errors), ("parameters", p, best, errors)
    assert np.allclose(np.sqrt(np.diag(cov)), errors, rtol=0.05, atol=0), (
        "errors",
        np.sqrt(np.diag(cov)),
        errors,
    )


def noise(seed, n):
    return np.random.default_rng(seed).normal(size=n)


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def peak(x, height, centre, width, base):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + base


def line(x, slope, offset):
    return slope * x + offset


def case_float32_data(curve_fit):
    """A peak whose x and y are float32 arrays, from a fair start."""
    x = np.linspace(400, 420, 120, dtype=np.float32)
    y = (peak(x, 30, 411, 1.5, 4) + 0.3 * noise(0, 120)).astype(np.float32)
    check(curve_fit(peak, x, y, p0=[25, 410, 2, 3]), careful(peak, x, y, [30, 411, 1.5, 4]))


def case_estimate_is_exactly_zero(curve_fit):
    """An even model meets an odd disturbance, so that one estimate is 0 to rounding but has an
    ordinary error."""

    def model(x, level, swing):
        return level + swing * np.cos(x)

    x = np.linspace(-2, 2, 31)
    y = 2 + 0.004 * np.sin(3 * x)
    check(curve_fit(model, x, y), careful(model, x, y, [2, 0]))


def case_gaps_with_sigma(curve_fit):
    """NaN in x and in y is to be omitted, and the entries of sigma with it."""
    x, sigma = np.linspace(0, 8, 50), np.linspace(0.02, 0.1, 50)
    y = decay(x, 3, 0.7, 0.5) + sigma * noise(1, 50)
    y[[4, 17, 18]], x[30] = np.nan, np.nan
    kept = np.isfinite(x + y)
    right = careful(decay, x[kept], y[kept], [3, 0.7, 0.5], sigma[kept])
    check(curve_fit(decay, x, y, sigma=sigma, nan_policy="omit"), right)


def case_tiny_parameter_beside_its_bound(curve_fit):
    """A diffusion coefficient of 3e-13, bounded below by 0, from a start that is a third too
    high."""

    def model(t, D):
        return np.sqrt(2 * D * t)

    t = np.linspace(1, 60, 30)
    y = model(t, 3e-13) + 5e-8 * noise(2, 30)
    check(curve_fit(model, t, y, p0=[4e-13], bounds=(0, np.inf)), careful(model, t, y, [3e-13]))


def case_start_on_the_bounds(curve_fit):
    """The rate and the base of a decay both start on their lower bounds of 0."""
    x = np.linspace(0, 40, 60)
    y = decay(x, 12, 0.15, 2) + 0.1 * noise(3, 60)
    check(
        curve_fit(decay, x, y, p0=[10, 0, 0], bounds=(0, np.inf)),
        careful(decay, x, y, [12, 0.15, 2]),
    )


def case_growth_fitted_as_a_decay(curve_fit):
    """With no p0, a decay is fitted to data that rise ever faster to a thousand, so the rate
    must change its sign."""
    x = np.linspace(0, 1, 40)
    y = decay(x, 20, -4, -20) + 8 * noise(4, 40)
    check(curve_fit(decay, x, y), careful(decay, x, y, [20, -4, -20]))


def case_default_start_on_a_plateau(curve_fit):
    """With no p0, the exponential is below 1e-17 at every x of integer counts: the right fit,
    or an error."""
    x = np.arange(40, 80)
    y = np.round(decay(x, 4, -0.08, -60) + 25 * noise(5, 40)).astype(int)
    right = careful(decay, x, y, [4, -0.08, -60])
    try:
        fit = curve_fit(decay, x, y)
    except RuntimeError:
        return
    check(fit, right)


def case_tiny_data_with_absolute_sigma(curve_fit):
    """Data near 3e-6 with known errors near 2e-8, from a start of zeros."""

    def model(angle, a, b):
        return a * np.tan(angle) + b

    x, sigma = np.linspace(0, 0.9, 12), 2e-8 * np.linspace(0.7, 1.5, 12)
    y = model(x, 4e-7, 3e-6) + sigma * noise(7, 12)
    fit = curve_fit(model, x, y, p0=[0, 0], sigma=sigma, absolute_sigma=True)
    check(fit, careful(model, x, y, [4e-7, 3e-6], sigma, True))


def case_line_on_milliseconds(curve_fit):
    """A straight line through a day of readings, with time in milliseconds since 1970 and no p0."""
    t = 1.7e12 + np.linspace(0, 8.64e7, 50)
    y = 20 + 5 * (t - t[0]) / 8.64e7 + 0.2 * noise(0, 50)
    check(curve_fit(line, t, y), careful(line, t, y, [0, 0]))


def case_line_on_ten_minutes_with_jac(curve_fit):
    """A straight line through ten minutes of Unix time, from zeros and with its Jacobian."""
    t = 1.7e9 + np.linspace(0, 600, 50)
    y = 20 + (t - t[0]) / 120 + 0.2 * noise(0, 50)
    fit = curve_fit(line, t, y, p0=[0, 0], jac=lambda t, a, b: np.c_[t, np.ones(len(t))])
    check(fit, careful(line, t, y, [0, 0]))


def case_peak_in_unix_time(curve_fit):
    """A peak 30 seconds wide whose centre is a Unix time, from a fair start."""
    t, true = 1.7e9 + np.linspace(0, 600, 100), [5, 1.7e9 + 320, 30, 1]
    y = peak(t, *true) + 0.1 * noise(0, 100)
    check(curve_fit(peak, t, y, p0=[4, 1.7e9 + 300, 50, 0]), careful(peak, t, y, true))


def case_model_returns_float32(curve_fit):
    """The model rounds its values to float32."""
    x = np.linspace(0, 8, 60)
    y = decay(x, 3, 0.7, 0.5) + 0.03 * noise(0, 60)
    check(
        curve_fit(lambda x, a, k, c: decay(x, a, k, c).astype(np.float32), x, y),
        careful(decay, x, y, [3, 0.7, 0.5]),
    )


def case_nine_good_digits(curve_fit):
    """Data with a noise of 1e-9 need estimates that are as precise."""
    x = np.linspace(0, 8, 60)
    y = decay(x, 3, 0.7, 0.5) + 1e-9 * noise(0, 60)
    check(curve_fit(decay, x, y), careful(decay, x, y, [3, 0.7, 0.5]))


def case_errors_of_a_noisy_decay(curve_fit):
    """With 15 noisy points, the errors are those of the Jacobian alone, as curve_fit defines
    them, not of the Hessian."""
    x = np.linspace(0, 8, 15)
    y = decay(x, 3, 0.7, 0.5) + 0.4 * noise(0, 15)
    check(curve_fit(decay, x, y, p0=[3, 0.7, 0.5]), careful(decay, x, y, [3, 0.7, 0.5]))
