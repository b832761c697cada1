"""precond="multigrid" on Bratu's problem, beside "auto" and no preconditioner."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report

GRIDS = (316, 316), (1000, 1000), (46, 46, 46), (100, 100, 100)
PRECONDS = "multigrid", "auto", None


def bratu(shape, strength=5):
    """The energy of -Laplacian(u) = strength exp(u) on the unit square or cube, 0 on its faces."""
    source = strength / (shape[0] + 1) ** 2

    def fg(x):
        u = x.reshape(shape)
        pull, heat = 2 * u.ndim * u, source * np.exp(u)
        for axis in range(u.ndim):
            along, pulled = np.moveaxis(u, axis, 0), np.moveaxis(pull, axis, 0)
            pulled[1:] -= along[:-1]
            pulled[:-1] -= along[1:]
        return x @ pull.ravel() / 2 - heat.sum(), (pull - heat).ravel()

    return fg, np.zeros(np.prod(shape)), source


def solve(shape, precond):
    """Calls and seconds, to a gradient 1e-6 of the first."""
    fg, x0, first_gradient = bratu(shape)
    started = time.perf_counter()
    result = cgcore.scalcg(fg, x0, jac=True, gtol=1e-6 * first_gradient, precond=precond)
    assert result.success
    return result.nfev, time.perf_counter() - started


def peak_vectors(shape):
    tracemalloc.start()
    solve(shape, "multigrid")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 8 / np.prod(shape)


def main():
    solve((30, 30), "multigrid")  # the imports
    rows = []
    for shape in GRIDS:
        calls, (own, *others) = zip(*(solve(shape, precond) for precond in PRECONDS), strict=True)
        speeds = [report.figure(other / own) for other in others]
        each = f"{own / np.prod(shape) * 1e6:.1f}", f"{peak_vectors(shape):.0f}"
        rows.append([" x ".join(map(str, shape)), *calls, *speeds, *each])
        print(*rows[-1], flush=True)
    header = [
        "Grid",
        "Calls",
        'Calls, "auto"',
        "Calls, plain",
        'Speed over "auto"',
        "Speed over plain",
    ]
    table = report.table([*header, "µs a variable", "Peak vectors"], rows)
    report.publish("benchmarks.md", "multigrid", table)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
