"""SIMD levels and memory bandwidth."""

import time
from functools import partial

import numba
import numpy as np

import cgcore
from benchmarks import report
from benchmarks.harness import Stopwatch, interleave, seconds
from benchmarks.peers import OURS, SOLVERS
from benchmarks.workloads import lean, solver_time
from cgcore._core.linalg import passes

PAGE = "benchmarks.md"
# Vectors read or written by the default's three passes at three pairs (6, 10 and 8), and by a
# further trial (at least 3 to measure it, 3 to place the next).
PER_ITERATION, PER_EXTRA_TRIAL = 24, 6


@numba.njit
def triad(out, a, b):
    for i in range(len(out)):
        out[i] = a[i] + 3.0 * b[i]


def at_level(level, function):
    before = passes.simd_level()
    passes.use_simd_level(level)
    try:
        return function()
    finally:
        passes.use_simd_level(before)


def solver_bandwidth(case):
    """Bytes a second, once every vector has been touched and the memory is full."""
    watch = Stopwatch()
    solver, fg = cgcore.Solver(case.x0, predict=False, maxiter=25, threads=1), watch.wrap(case.fg)
    solver.solve(fg, jac=True)
    solver.reset(case.x0, keep_memory=True)
    watch.total, started = 0.0, time.perf_counter()
    result = solver.solve(fg, jac=True)
    vectors = PER_ITERATION * result.nit + PER_EXTRA_TRIAL * (result.nfev - result.nit - 1)
    return vectors * case.x0.nbytes / (time.perf_counter() - started - watch.total)


def levels():
    case, arrays = lean(10**7), np.ones((3, 10**7))
    triad(*arrays)
    names = passes.simd_levels()
    runs = {name: partial(at_level, name, partial(solver_bandwidth, case)) for name in names}
    runs["triad"] = lambda: arrays.nbytes / np.median([seconds(triad, *arrays) for _ in range(9)])
    rates = interleave(runs, 3)
    rows = {name: [name] for name in names}
    for n in (100, 10**4):
        run = partial(solver_time, SOLVERS[OURS], lean(n), 300)
        times = interleave({name: partial(at_level, name, run) for name in names}, 21)
        for name in names:
            rows[name].append(f"{times[names[0]] / times[name]:.2f}")
    for name in names:
        rows[name] += [f"{rates[name] / 1e9:.1f}", f"{rates[name] / rates['triad']:.0%}"]
    header = ["Level", "Speed at n = 100", "at n = 10,000", "GB/s at n = 1e7", "Share of the triad"]
    note = f"The triad moved {rates['triad'] / 1e9:.1f} GB/s."
    report.publish(PAGE, "levels", report.table(header, rows.values()), note)


if __name__ == "__main__":
    levels()
