"""`fit_many` on bounded peaks with errors, beside a loop of SciPy's and some compiled peers.

It needs Debian's libcminpack-dev and libceres-dev.
"""

import ctypes
import subprocess
import tracemalloc
from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy.optimize import curve_fit
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report
from benchmarks.c_libraries import BOX, DOUBLES, INT, POINTER, peaks
from benchmarks.curves import PAGE, T, model
from benchmarks.harness import CACHE, interleave, seconds

FEW, MANY = 50, 40_000


def library(source, compiler, *flags):
    CACHE.mkdir(exist_ok=True)
    path, built = Path(__file__).with_name(source), CACHE / f"{source}.so"
    subprocess.run(
        [compiler, "-O3", "-DNDEBUG", "-shared", "-fPIC", path, "-o", built, *flags], check=True
    )
    return ctypes.CDLL(built)


def fit_many(f, starts, data, **options):
    return cgcore.fit_many(f, T, data, starts, bounds=BOX, **options).popt


def loop(starts, data):
    pairs = zip(starts, data, strict=True)
    return np.array([curve_fit(model, T, y, start, bounds=BOX)[0] for start, y in pairs])


def main():
    peers = library("peers_residuals.c", "cc", "-lcminpack", "-lm")
    ceres = library("tiny_solver.cc", "c++", "-std=c++17", "-I/usr/include/eigen3")
    peers.fit_all.argtypes = INT, POINTER, INT, INT, INT, POINTER, POINTER
    ceres.fit_all.argtypes = POINTER, INT, POINTER, POINTER
    compiled, size = peers.peak_model, ctypes.c_ssize_t
    compiled.argtypes, compiled.restype = (size, DOUBLES, size, DOUBLES, DOUBLES), None

    def in_c(fit, starts, data):
        x = starts.copy()
        fit(len(x), x.ctypes.data, data.ctypes.data)
        return x

    def minpack(is_bare, rows, x, data):
        peers.fit_all(is_bare, peers.peak, rows, 32, 4, x, data)

    runs = {
        "A loop of SciPy's `curve_fit`": (loop, FEW),
        "MINPACK's `lmdif`, from C": (partial(in_c, partial(minpack, 0)), MANY),
        "Ceres's TinySolver": (partial(in_c, partial(ceres.fit_all, peers.peak)), MANY),
        "A bare loop in C": (partial(in_c, partial(minpack, 1)), MANY),
        "`fit_many`, NumPy model": (partial(fit_many, model), MANY),
        "`fit_many`, the same under `@njit`": (partial(fit_many, numba.njit(model)), MANY),
        "`fit_many`, C model": (partial(fit_many, compiled), MANY),
        "The same on two threads": (partial(fit_many, compiled, workers=2), MANY),
    }
    starts, data = peaks(MANY)
    expected = loop(starts[:FEW], data[:FEW])
    for name, (run, _) in runs.items():
        assert abs(run(starts[:FEW], data[:FEW]) - expected).max() < 1e-3, name
    times = interleave(
        {
            name: lambda r=r, k=k: seconds(r, starts[:k], data[:k]) / k
            for name, (r, k) in runs.items()
        },
        9,
    )
    looped, lmdif, *_ = times.values()
    rows = [
        [name, *map(report.figure, (t * 1e6, looped / t, lmdif / t))] for name, t in times.items()
    ]
    header = ["", "µs a fit", "Times as fast as the loop", "As MINPACK"]
    report.publish(PAGE, "cubes", report.table(header, rows))
    report.headline(
        "A fit for every pixel",
        f"{float(rows[4][2]):.0f} times as fast as a loop of SciPy's `curve_fit`",
    )

    rows = []
    for count in (10**5, 10**6):
        problem = peaks(count)
        time = np.median([seconds(fit_many, compiled, *problem) for _ in range(3)])
        tracemalloc.start()
        fit = cgcore.fit_many(compiled, T, problem[1], problem[0], bounds=BOX)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sizes = (f"{size / 1e6:.1f}" for size in (most, sum(a.nbytes for a in fit.values())))
        rows.append([f"{count:,}", report.figure(time), *sizes])
    report.publish(
        PAGE, "large-cubes", report.table(["Fits", "Seconds", "Peak MB", "MB of results"], rows)
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
