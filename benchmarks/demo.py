"""`make demo`: four MINPACK-2 problems on a 100 x 100 grid, beside SciPy."""

import time

import numpy as np
from scipy.optimize import minimize

import cgcore
from benchmarks.harness import GTOL, geometric_mean
from benchmarks.suites import GRIDS

METHODS = {
    "cgcore.scalcg": (cgcore.scalcg, {}),
    "SciPy CG": ("CG", {}),
    "L-BFGS-B": ("L-BFGS-B", {"ftol": 0}),
}
REPEATS = 3


def main():
    print(f"10,000 unknowns, to max|g| <= {GTOL:g}; the median of {REPEATS} runs in turn\n")
    print(f"{'problem':12}{'method':15}{'f':>15}{'max|g|':>10}{'evaluations':>13}{'seconds':>9}")
    medians = []
    for p in map(cgcore.problems.get, GRIDS):
        results, times = {}, np.empty((REPEATS, len(METHODS)))
        for repeat in range(REPEATS):
            for column, (name, (method, options)) in enumerate(METHODS.items()):
                started, options = time.perf_counter(), {"gtol": GTOL, **options}
                results[name] = minimize(p.fg, p.x0, jac=True, method=method, options=options)
                times[repeat, column] = time.perf_counter() - started
        medians.append(np.median(times, axis=0))
        for (name, result), taken in zip(results.items(), medians[-1], strict=True):
            f, g = p.fg(result.x)
            print(f"{p.name:12}{name:15}{f:15.10f}{abs(g).max():10.1e}{result.nfev:13}{taken:9.3f}")
        print()
    for column, name in list(enumerate(METHODS))[1:]:
        ratio = geometric_mean(row[column] / row[0] for row in medians)
        print(f"cgcore.scalcg is {ratio:.1f} times as fast as {name} (geometric mean)")


if __name__ == "__main__":
    main()
