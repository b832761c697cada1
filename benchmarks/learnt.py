"""precond="auto" beside plain scalcg and L-BFGS-B: calls, time, and the harm that it can do."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cutest, fits, report, suites
from benchmarks.evaluations import costs, summary
from benchmarks.harness import GTOL, interleave, judge, seconds
from benchmarks.peers import LBFGSB, OURS, SOLVERS
from benchmarks.workloads import plain

PAGE = "benchmarks.md"
TRIO = {
    "learnt": partial(SOLVERS[OURS], precond="auto"),
    OURS: SOLVERS[OURS],
    LBFGSB: SOLVERS[LBFGSB],
}
REPEATS = {100: 5, 300: 3, 1000: 1}


def timed(solver, case):
    calls = []

    def fg(x):
        calls.append(None)
        return case.fg(x)

    return seconds(solver, plain(fg, case.bounds), case.x0, GTOL), len(calls)


def grids():
    rows = []
    runs = [(name, side) for name in ("torsion", "bearing", "combustion") for side in REPEATS]
    for name, side in runs + [(name, 100) for name in ("design", *suites.BOUNDED)]:
        case = suites.problem(name, nx=side, ny=side)
        found = interleave({s: partial(timed, TRIO[s], case) for s in TRIO}, REPEATS[side])
        (own, *others), calls = np.transpose(list(found.values()))
        speeds = [report.figure(time / own) for time in others]
        rows.append([name, side, *calls.astype(int), *speeds])
        print(*rows[-1], flush=True)
    peers = "plain", "L-BFGS-B"
    header = ["Problem", "Side", "Calls", *(f"Calls, {peer}" for peer in peers)]
    header += [f"Speed over {peer}" for peer in peers]
    report.publish(PAGE, "grids", report.table(header, rows))


def harm():
    shifted = [suites.shifted(case) for case in suites.algebraic(100) + suites.algebraic(2048)]
    sets = {
        "CUTEst tuning set": cutest.cases(),
        "Fits and MINPACK-2": fits.cases() + suites.minpack(),
        "Collection, n = 100 and 2048, shifted": shifted,
    }
    rows = []
    for title, cases in sets.items():
        learnt, ours, theirs = ([judge(s, case) for case in cases] for s in TRIO.values())
        harmed = [
            f"{case.name}: {a:.0f} calls, against {b:.0f} plain"
            for case, a, b in zip(cases, costs(learnt), costs(ours), strict=True)
            if a > 1.25 * b + 30
        ]
        figures = *summary(learnt, theirs), *summary(ours, theirs)
        rows.append([title, *figures, "; ".join(harmed) or "none"])
    header = ["Problems", "Solved", "Calls", "Solved, plain", "Calls, plain", "Harmed"]
    report.publish(PAGE, "harm", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        harm()
        grids()
