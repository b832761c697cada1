"""Peak memory beside the peers, and how time and memory grow with n."""

import tracemalloc
from functools import partial

import numpy as np

import cgcore
from benchmarks import report
from benchmarks.peers import OURS, SOLVERS, through_minimize
from benchmarks.workloads import lean, plain, solver_time

PAGE = "benchmarks.md"


def peak_vectors(solver, case, iterations=30):
    tracemalloc.start()
    solver(plain(case.fg), case.x0, maxiter=iterations)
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


def growth():
    rows = []
    for n, repeats in [(10**6, 5), (10**7, 3), (10**8, 1)]:
        case = lean(n)
        each = np.median([solver_time(SOLVERS[OURS], case, 25) for _ in range(repeats)]) / n
        rows.append([f"{n:,}", f"{each * 1e9:.1f}", f"{peak_vectors(SOLVERS[OURS], case, 4):.1f}"])
    header = ["n", "ns per unknown and iteration", "Peak vectors"]
    report.publish(PAGE, "growth", report.table(header, rows))


if __name__ == "__main__":
    peaks()
    growth()
