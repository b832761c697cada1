"""Within bounds, beside L-BFGS-B: evaluations, time to solution, time an iteration, and memory."""

from functools import partial

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits

from benchmarks import cutest, report, suites
from benchmarks.evaluations import summary
from benchmarks.harness import GTOL, Case, interleave, judge, seconds
from benchmarks.memory import peak_vectors
from benchmarks.peers import LBFGSB, OURS, SOLVERS
from benchmarks.speed import SIZES
from benchmarks.workloads import boxed, chained_rosenbrock, lean, plain, solver_time

PAGE = "benchmarks.md"
PAIR = {name: SOLVERS[name] for name in (OURS, LBFGSB)}


def least_squares(rows=60_000, columns=30_000, entries=10):
    """Sparse, with about half of the variables at 0."""
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(rows), entries), rng.integers(columns, size=rows * entries)
    matrix = sparse.csr_array((rng.standard_normal(rows * entries), places), (rows, columns))
    transposed, data = matrix.T.tocsr(), rng.standard_normal(rows)

    def fg(x):
        residual = matrix @ x - data
        return residual @ residual / 2, transposed @ residual

    return Case("non-negative least squares", fg, np.ones(columns), Bounds(0, np.inf))


def deblurring(side=256, penalty=1e-3):
    """A field of stars under a Gaussian blur, with a ridge penalty."""
    rng = np.random.default_rng(0)
    blur = partial(ndimage.gaussian_filter, sigma=1.5, mode="wrap")
    stars = rng.exponential(size=(side, side)) * (rng.random((side, side)) < 0.02)
    data = blur(stars) + 0.003 * rng.standard_normal(stars.shape)

    def fg(x):
        residual = blur(x.reshape(side, side)) - data
        f = (residual * residual).sum() + penalty * (x @ x)
        return f / 2, blur(residual).ravel() + penalty * x

    return Case("non-negative deblurring", fg, np.zeros(side * side), Bounds(0, np.inf))


def applications():
    return [*map(suites.problem, suites.BOUNDED), least_squares(), deblurring()]


def to_solution():
    rows = []
    for case in applications():
        records = [judge(solver, case) for solver in PAIR.values()]
        assert records[0].solved
        calls = [f"{r.calls}{'' if r.solved else ', stopped short'}" for r in records]
        objective = plain(case.fg, case.bounds)
        runs = {s: partial(seconds, PAIR[s], objective, case.x0, GTOL) for s in PAIR}
        times = interleave(runs, 5)
        speed = report.figure(times[LBFGSB] / times[OURS])
        rows.append([case.name, f"{case.x0.size:,}", *calls, speed])
    header = ["Problem", "n", "Our calls", "L-BFGS-B's", "Times as fast"]
    cases = cutest.bounded_cases()
    ours, theirs = ([judge(solver, case) for case in cases] for solver in PAIR.values())
    solved, ratio = summary(ours, theirs)
    note = (
        f"Of the {len(cases)} bounded CUTEst tuning problems we solve {solved} and L-BFGS-B "
        f"{summary(theirs, theirs)[0]}. We take {ratio} of its calls."
    )
    report.publish(PAGE, "bounded", report.table(header, rows), note)


def per_iteration():
    rows = []
    for arrays in (False, True):
        row = ["one for each variable" if arrays else "scalars"]
        for n, (iterations, repeats) in SIZES.items():
            case = boxed(chained_rosenbrock(n), arrays)
            runs = {s: partial(solver_time, PAIR[s], case, min(iterations, 30)) for s in PAIR}
            times = interleave(runs, repeats)
            row.append(report.figure(times[LBFGSB] / times[OURS]))
        rows.append([*row, f"{peak_vectors(PAIR[OURS], boxed(lean(10**6), arrays)):.1f}"])
    header = ["Bounds", *(f"n = {n:,}" for n in SIZES), "Peak vectors"]
    report.publish(PAGE, "bounded-iteration", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        to_solution()
        per_iteration()
