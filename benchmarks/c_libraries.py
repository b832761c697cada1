"""Small solves of a compiled objective, beside libLBFGS and a bare dense BFGS.

It needs a C compiler and libLBFGS, which is Debian's liblbfgs-dev.
"""

import ctypes
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds

import cgcore
from benchmarks import report
from benchmarks.harness import CACHE, geometric_mean, interleave, seconds

GTOL, ROWS = 1e-5, 1000
BOX = Bounds([0, 0, 0.1, -1], [10, 8, 5, 5])  # of the peak
POINTER, INT, DOUBLE = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
DOUBLES = ctypes.POINTER(DOUBLE)
OURS, DEFAULT, LIBLBFGS, BFGS = "cgcore", "cgcore, no tolerance", "libLBFGS", "bare BFGS"


def library():
    CACHE.mkdir(exist_ok=True)
    source, built = Path(__file__).with_name("peers.c"), CACHE / "peers.so"
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", built, "-llbfgs"], check=True)
    peers = ctypes.CDLL(built)
    for objective in (peers.rosenbrock, peers.peak):
        objective.argtypes = ctypes.c_ssize_t, DOUBLES, DOUBLES, POINTER
        objective.restype = DOUBLE
    peers.solve_all.argtypes = INT, POINTER, INT, INT, POINTER, POINTER, INT, DOUBLE
    peers.solve_all.restype = ctypes.c_long
    return peers


def peaks(rows):
    """Starts and data for `peak` in peers.c."""
    rng = np.random.default_rng(0)
    truth = rng.uniform([1, 3, 0.5, 0], [3, 5, 1.5, 1], (rows, 4))
    height, centre, width, base = truth.T[..., None]
    y = height / (1 + ((np.arange(32) / 4 - centre) / width) ** 2) + base
    y += 0.05 * rng.standard_normal(y.shape)
    return np.c_[np.ptp(y, axis=1), y.argmax(axis=1) / 4, np.ones(rows), y.min(axis=1)], y


def problems(peers, rows=ROWS):
    rng = np.random.default_rng(0)
    for n in (2, 10, 30):
        starts = np.resize([-1.2, 1], n) + 0.1 * rng.standard_normal((rows, n))
        yield f"Rosenbrock, n = {n}", peers.rosenbrock, starts, np.zeros((rows, 1))
    yield "A peak, n = 4", peers.peak, *peaks(rows)


def contenders(peers, objective, starts, data):
    """Each solves every row, and returns its mean number of calls."""

    def ours(**options):
        result = cgcore.solve_many(objective, starts, data, **options)
        assert result.success.all()
        return result.nfev.mean()

    def peer(dense):
        x, arguments = starts.copy(), (data.ctypes.data, data.shape[1], GTOL)
        return peers.solve_all(dense, objective, *x.shape, x.ctypes.data, *arguments) / len(x)

    return {
        OURS: partial(ours, gtol=GTOL),
        DEFAULT: ours,
        LIBLBFGS: partial(peer, False),
        BFGS: partial(peer, True),
    }


def bounded_over_free(peers, repeats):
    fit = partial(seconds, cgcore.solve_many, peers.peak, *peaks(ROWS), gtol=GTOL)
    times = interleave({"bounded": partial(fit, bounds=BOX), "free": fit}, repeats)
    return times["bounded"] / times["free"]


def main(repeats=21):
    peers, rows, ratios = library(), [], []
    for name, *problem in problems(peers):
        runs = contenders(peers, *problem)
        times = interleave({s: partial(seconds, run) for s, run in runs.items()}, repeats)
        ratios.append([times[LIBLBFGS] / times[s] for s in (OURS, DEFAULT, BFGS)])
        calls = ", ".join(f"{run():.0f}" for run in runs.values())
        own = report.figure(times[OURS] / ROWS * 1e6)
        rows.append([name, own, *(f"{ratio:.2f}" for ratio in ratios[-1]), calls])
    means = [f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True)]
    header = ["Times as fast as libLBFGS", "Our µs", OURS, DEFAULT, BFGS, "Calls"]
    report.publish(
        "benchmarks.md",
        "c-libraries",
        report.table(header, [*rows, ["Geometric mean", "", *means, ""]]),
        f"The calls are those of {'; '.join(runs)}. Within bounds, the peak takes "
        f"{bounded_over_free(peers, repeats):.2f} times as long.",
    )


if __name__ == "__main__":
    main()
