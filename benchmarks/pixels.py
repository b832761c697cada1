"""Many bounded fits of a peak: with errors and without a gradient, and from inside Numba."""

import ctypes
import tracemalloc
import warnings
from functools import partial

import iminuit
import lmfit
import numba
import numpy as np
from scijit.optimize import fmin_l_bfgs_b
from scipy.optimize import curve_fit, least_squares
from threadpoolctl import threadpool_limits

import cgcore.numba
from benchmarks import report
from benchmarks.c_libraries import BOX, DOUBLE, DOUBLES, POINTER, library, peaks
from benchmarks.harness import interleave, seconds

PAGE, T, SIGMA = "benchmarks.md", np.arange(32) / 4, 0.05
LOWER, UPPER = BOX.lb, BOX.ub


def model(t, height, centre, width, base):
    return height / (1 + ((t - centre) / width) ** 2) + base


def residuals(p, y):
    return (model(T, *p) - y) / SIGMA


def misfits(p, y):
    r = model(T, *p.T[..., None]) - y
    return np.einsum("ij,ij->i", r, r) / (2 * SIGMA**2)


# Each peer returns the parameters and their covariance.


def by_least_squares(x, y):
    fit = least_squares(residuals, x, bounds=BOX, args=(y,))
    return fit.x, np.linalg.inv(fit.jac.T @ fit.jac)


def by_curve_fit(x, y):
    return curve_fit(model, T, y, x, np.full(32, SIGMA), True, bounds=BOX)


def by_lmfit(x, y):
    parameters = lmfit.Parameters()
    parameters.add_many(*zip("abcd", x, [True] * 4, LOWER, UPPER, strict=True))
    fit = lmfit.minimize(
        lambda p: residuals(p.valuesdict().values(), y), parameters, scale_covar=False
    )
    return np.array(fit.params), fit.covar


def by_iminuit(x, y):
    fit = iminuit.Minuit(lambda p: (r := residuals(p, y)) @ r, x)
    fit.limits = np.c_[LOWER, UPPER]
    fit.migrad().hesse()
    return np.array(fit.values), np.array(fit.covariance)


def loop(peer, starts, data):
    return [peer(x, y) for x, y in zip(starts, data, strict=True)]


def batch(fun, starts, data, **options):
    return cgcore.solve_many(fun, starts, data, bounds=BOX, hess_inv="differences", **options)


def compiled_value():
    value = library().peak_value
    value.argtypes, value.restype = (ctypes.c_ssize_t, DOUBLES, POINTER), DOUBLE
    return value


def with_errors(few=100, many=10_000):
    starts, data = peaks(many)
    peers = {
        "A loop of `least_squares`": by_least_squares,
        "`curve_fit`": by_curve_fit,
        "lmfit": by_lmfit,
        "iminuit": by_iminuit,
    }
    runs = {name: (partial(loop, p, starts[:few], data[:few]), few) for name, p in peers.items()}
    ours = {
        "`solve_many`, vectorized NumPy": partial(batch, misfits, starts, data, vectorized=True),
        "`solve_many`, compiled": partial(batch, compiled_value(), starts, data),
    }
    x, covariances = map(
        np.array, zip(*loop(by_least_squares, starts[:few], data[:few]), strict=True)
    )
    errors = np.sqrt(covariances.diagonal(0, 1, 2))
    for name, run in ours.items():
        result, runs[name] = run(), (run, many)
        assert result.success.all() and (abs(result.x[:few] - x) < 0.01 * errors).all()
    times = interleave({s: lambda r=r, k=k: seconds(r) / k for s, (r, k) in runs.items()}, 7)
    first = next(iter(times.values()))
    rows = [[s, report.figure(t * 1e6), report.figure(first / t)] for s, t in times.items()]
    report.publish(PAGE, "pixels", report.table(["", "µs a fit", "Times as fast"], rows))


def growth():
    value, rows = compiled_value(), []
    for count in (10**5, 10**6):
        problem = peaks(count)
        tracemalloc.start()
        time = seconds(batch, value, *problem)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{count:,}", report.figure(time), f"{most / count:.0f}"])
    report.publish(PAGE, "many-pixels", report.table(["Fits", "Seconds", "Peak bytes a fit"], rows))


@numba.njit
def misfit(p, y):
    f, g, w = 0.0, np.zeros(4), 1 / p[2]
    for i in range(32):
        u = (i / 4 - p[1]) * w
        shape = 1 / (1 + u * u)
        r = p[0] * shape + p[3] - y[i]
        pull = 4 * r * p[0] * shape * shape * u * w
        f += r * r
        g[0], g[1], g[2], g[3] = g[0] + 2 * r * shape, g[1] + pull, g[2] + pull * u, g[3] + 2 * r
    return f, g


@numba.njit
def ours_in_numba(starts, data, lower, upper):
    total = 0.0
    for k in range(len(starts)):
        total += cgcore.numba.scalcg(misfit, starts[k], (data[k],), lower, upper).fun
    return total


@numba.njit
def scijit_in_numba(starts, data, bounds):
    total = 0.0
    for k in range(len(starts)):
        total += fmin_l_bfgs_b(misfit, starts[k], args=(data[k],), bounds=bounds)[1]
    return total


def in_numba(rows=5000):
    starts, data = peaks(rows)
    misfit(starts[0], data[0])
    ours = partial(ours_in_numba, starts, data, LOWER, UPPER)
    theirs = partial(scijit_in_numba, starts, data, np.c_[LOWER, UPPER])
    compiling = seconds(ours)
    assert ours() <= theirs() * (1 + 1e-6)
    mine, other = interleave({r: partial(seconds, r) for r in (ours, theirs)}, 11).values()
    report.publish(
        PAGE,
        "numba",
        f"A fit takes {mine / rows * 1e6:.1f} µs, which is {other / mine:.1f} times as fast as "
        f"SciJIT's L-BFGS-B. The first call compiles in {compiling:.1f} s.",
    )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        in_numba()
        with_errors()
        growth()
