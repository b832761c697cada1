"""Many bounded fits of a peak from inside Numba, beside SciJIT's L-BFGS-B."""

import warnings
from functools import partial

import numba
import numpy as np
from scijit.optimize import fmin_l_bfgs_b
from threadpoolctl import threadpool_limits

import cgcore.numba
from benchmarks import report
from benchmarks.c_libraries import BOX, peaks
from benchmarks.harness import interleave, seconds

PAGE, LOWER, UPPER = "benchmarks.md", BOX.lb, BOX.ub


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
