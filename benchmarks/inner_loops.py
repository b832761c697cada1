"""Whole solves of a tiny problem, warm starts and preconditioning."""

from functools import partial

import numba
import numpy as np
from numba import types
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

import cgcore
from benchmarks import fits, report
from benchmarks.c_libraries import peaks
from benchmarks.harness import interleave, seconds

PAGE = "benchmarks.md"
START, ROWS = np.array([-1.2, 1.0]), 20_000
DOUBLES = types.CPointer(types.float64)


def rosenbrock(x):
    a, b = x
    r = b - a * a
    return 100 * r * r + (1 - a) ** 2, np.array([-400 * a * r - 2 * (1 - a), 200 * r])


@numba.cfunc(types.float64(types.intp, DOUBLES, DOUBLES, types.voidptr))
def compiled(n, x, g, data):
    r = x[1] - x[0] * x[0]
    g[0], g[1] = -400 * x[0] * r - 2 * (1 - x[0]), 200 * r
    return 100 * r * r + (1 - x[0]) ** 2


def whole_solves():
    starts = np.tile(START, (ROWS, 1))
    through = partial(minimize, rosenbrock, START, jac=True)
    calls = {  # the call, how often to make it, and the solves in each
        "L-BFGS-B": (partial(through, method="L-BFGS-B"), 30, 1),
        "Python objective, through `minimize`": (partial(through, method=cgcore.scalcg), 300, 1),
        "Compiled objective, called directly": (partial(cgcore.scalcg, compiled, START), 1000, 1),
        "`solve_many`, one thread": (partial(cgcore.solve_many, compiled, starts), 1, ROWS),
        "`solve_many`, two": (partial(cgcore.solve_many, compiled, starts, workers=2), 1, ROWS),
    }

    def each(call, times, solves):
        return sum(seconds(call) for _ in range(times)) / (times * solves)

    assert all(np.allclose(call().x, 1, atol=1e-4) for call, _, _ in calls.values())
    times = interleave({name: partial(each, *call) for name, call in calls.items()}, 15)
    rows = [
        [name, report.figure(time * 1e6), report.figure(times["L-BFGS-B"] / time)]
        for name, time in times.items()
    ]
    table = report.table(["", "µs a solve", "Times as fast"], rows)
    report.publish(PAGE, "solves", table, f"Measured on: {report.machine()}.")
    in_python, in_c = (float(row[2]) for row in rows[1:3])
    report.headline(
        "A small solve",
        f"{in_python:.0f} times as fast as L-BFGS-B, and {in_c:.0f} times with a compiled function",
    )


def misfits(p, y):
    """Of Lorentzian peaks, one in each row; as `peak` in peers.c."""
    height, centre, width, base = p.T[..., None]
    z = (np.arange(32) / 4 - centre) / width
    shape = 1 / (1 + z * z)
    residual = height * shape + base - y
    by_centre = 2 * height * shape * shape * z / width
    slopes = [(residual * part).sum(axis=-1) for part in (shape, by_centre, by_centre * z, 1)]
    return (residual * residual).sum(axis=-1) / 2, np.array(slopes).T


def vectorized():
    starts, data = peaks(2000)

    def loop():
        rows = zip(starts, data, strict=True)
        return [minimize(misfits, x, (y,), "L-BFGS-B", jac=True).fun for x, y in rows]

    def batch(**options):
        return cgcore.solve_many(misfits, starts, data, jac=True, **options).fun

    runs = {
        "A loop over L-BFGS-B": loop,
        "`solve_many`": batch,
        "with `vectorized=True`": partial(batch, vectorized=True),
        "and with `gtol=1e-5`": partial(batch, vectorized=True, gtol=1e-5),
    }
    assert all(np.allclose(run(), batch(), rtol=1e-4) for run in runs.values())
    times = list(interleave({s: partial(seconds, run) for s, run in runs.items()}, 7).values())
    row = ["Times as fast", *(report.figure(times[0] / time) for time in times)]
    report.publish(PAGE, "vectorized", report.table(["", *runs], [row]))


def ridge_path(keep_memory):
    features, labels = fits.table("breast_cancer", standardised=True)
    solver, total = cgcore.Solver(np.zeros(features.shape[1]), gtol=1e-6), 0
    for penalty in np.geomspace(1, 1e-4, 20):
        result = solver.solve(fits.logistic(features, labels, penalty)[0], jac=True)
        assert result.success
        solver.reset(result.x, keep_memory=keep_memory)
        total += result.nfev
    return total


def evaluations():
    cold, warm = ridge_path(False), ridge_path(True)
    report.publish(PAGE, "path", f"{warm} evaluations with `keep_memory=True`, and {cold} without.")
    p, line = cgcore.problems.get("combustion"), sparse.diags([-1.0, 2, -1], [-1, 0, 1], (100, 100))
    preconds = {"without": None, "with": splu(sparse.kronsum(line, line).tocsc()).solve}
    methods = (cgcore.scalcg, cgcore.cg, cgcore.hager_zhang)
    rows = []
    for name, precond in preconds.items():
        results = [method(p.fg, p.x0, jac=True, gtol=1e-8, precond=precond) for method in methods]
        assert all(result.success for result in results)
        rows.append([name, *(result.nfev for result in results)])
    report.publish(
        "benchmarks.md", "precond", report.table(["", *(m.__name__ for m in methods)], rows)
    )


if __name__ == "__main__":
    whole_solves()
    vectorized()
    evaluations()
