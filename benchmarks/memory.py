"""Peak memory beside the peers, and how time grows with n."""

import time
import tracemalloc
from functools import partial

import numpy as np

import cgcore
from benchmarks import report
from benchmarks.peers import OURS, SOLVERS, through_minimize
from benchmarks.workloads import lean, plain

PAGE = "benchmarks.md"
ITERATIONS = 25


def peak_vectors(solver, case):
    tracemalloc.start()
    solver(plain(case.fg, case.bounds), case.x0, maxiter=ITERATIONS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / case.x0.nbytes


def peaks():
    solvers = {
        **{name: SOLVERS[name] for name in list(SOLVERS)[:3]},
        '`preset="paper"`': partial(through_minimize, cgcore.scalcg, preset="paper"),
        "cgcore.mcg": partial(through_minimize, cgcore.mcg),
    }
    row = [f"{peak_vectors(solver, lean(10**6)):.1f}" for solver in solvers.values()]
    report.publish(PAGE, "memory", report.table(list(solvers), [row]))


def gaps(case):
    """The solver's seconds before, between and after the evaluations."""
    ticks = [time.perf_counter()]

    def fg(x):
        ticks.append(time.perf_counter())
        answer = case.fg(x)
        ticks.append(time.perf_counter())
        return answer

    SOLVERS[OURS](plain(fg), case.x0, maxiter=ITERATIONS)
    return np.diff([*ticks, time.perf_counter()])[::2]


def growth():
    rows = []
    for n, repeats in [(10**6, 5), (10**7, 3), (10**8, 1)]:
        case = lean(n)
        runs = np.array([gaps(case) for _ in range(repeats)]) * 1e9 / n
        times = np.median(runs), np.median(runs.sum(axis=1)) / ITERATIONS
        rows.append([f"{n:,}", *(f"{figure:.1f}" for figure in times)])
    header = ["n", "Between two evaluations", "An iteration, with set-up"]
    report.publish(PAGE, "growth", report.table(header, rows))


if __name__ == "__main__":
    peaks()
    growth()
