"""Single fits beside SciPy's and lmfit's: a small peak, a million points, and sparse problems."""

import warnings
from functools import partial

import lmfit
import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report
from benchmarks.c_libraries import BOX, peaks
from benchmarks.harness import geometric_mean, interleave, seconds
from tests import sparse_fits

PAGE, T = "benchmarks.md", np.arange(32) / 4


def model(t, height, centre, width, base):
    return height / (1 + ((t - centre) / width) ** 2) + base


def by_lmfit(f, t, y, start, bounds=(-np.inf, np.inf)):
    parameters = lmfit.Parameters()
    parameters.add_many(
        *zip(
            "abcd",
            start,
            [True] * 4,
            *np.broadcast_to(np.transpose([*bounds]), (4, 2)).T,
            strict=True,
        )
    )
    fit = lmfit.minimize(lambda p: f(t, *p.valuesdict().values()) - y, parameters)
    return np.array(fit.params), fit.covar


def race(t, starts, data, repeats, **options):
    """Return our seconds for a fit, and our speed over SciPy's and over lmfit's."""

    def loop(fit):
        return [fit(model, t, y, start, **options) for start, y in zip(starts, data, strict=True)]

    for (ours, _), (theirs, covariance) in zip(
        loop(cgcore.curve_fit), loop(optimize.curve_fit), strict=True
    ):
        assert (abs(ours - theirs) < 0.05 * np.sqrt(covariance.diagonal())).all()
    fits = cgcore.curve_fit, optimize.curve_fit, by_lmfit
    ours, *peers = interleave({fit: partial(seconds, loop, fit) for fit in fits}, repeats).values()
    return ours / len(data), *(peer / ours for peer in peers)


def dense():
    t = np.linspace(0, 8, 10**6)
    y = model(t, 2, 4, 0.7, 0.5) + np.random.default_rng(0).normal(0, 0.05, t.size)
    found = {
        "32 points": race(T, *peaks(100), 11),
        "32 points, with bounds": race(T, *peaks(100), 11, bounds=(BOX.lb, BOX.ub)),
        "A million points": race(t, [[2.2, 4.1, 1, 0.3]], [y], 5),
    }
    rows = [
        [name, *map(report.figure, (1e6 * time, *ratios))]
        for name, (time, *ratios) in found.items()
    ]
    header = ["A peak", "Our µs", "Times as fast as SciPy's `curve_fit`", "As lmfit"]
    report.publish(PAGE, "curves", report.table(header, rows))
    free, bounded = (float(row[2]) for row in rows[:2])
    report.headline(
        "A curve fit",
        f"{free:.1f} times as fast as SciPy's `curve_fit`, and {bounded:.0f} times with bounds",
    )


def timed(solver, problem, results, **options):
    fun, x0, pattern = problem
    calls = []

    def solve():
        result = solver(lambda x: calls.append(0) or fun(x), x0, jac_sparsity=pattern, **options)
        results[solver] = result, len(calls)

    return seconds(solve)


def large():
    rows, ratios = [], []
    for make, larger in zip(
        sparse_fits.PROBLEMS, ({"k": 15000}, {"points": 20000}, {"k": 4000}), strict=True
    ):
        problem, results = make(np.random.default_rng(0)), {}
        runs = {
            "ours": partial(timed, cgcore.least_squares, problem, results),
            "SciPy": partial(
                timed, optimize.least_squares, problem, results, x_scale="jac", max_nfev=60
            ),
        }
        ours, theirs = interleave(runs, 3).values()
        (fit, calls), (peer, peer_calls) = results.values()
        tenfold = timed(cgcore.least_squares, make(np.random.default_rng(0), **larger), results)
        assert fit.success and results[cgcore.least_squares][0].success
        ratios.append(theirs / ours)
        costs = f"{fit.cost:.8g}", f"{peer.cost:.8g}"
        rows.append(
            [
                make.__name__,
                fit.x.size,
                *costs,
                calls,
                peer_calls,
                *map(report.figure, (ratios[-1], tenfold / ours)),
            ]
        )
    rows.append(["geometric mean", *[""] * 5, report.figure(geometric_mean(ratios)), ""])
    header = [
        "Problem",
        "n",
        "Our cost",
        "SciPy's",
        "Our calls",
        "SciPy's",
        "Times as fast",
        "Our time at ten times the size, over this",
    ]
    report.publish(PAGE, "sparse-fits", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        dense()
        large()
