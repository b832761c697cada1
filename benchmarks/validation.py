"""Evaluations on every sif2jax problem that is on neither tuning list.

It prints totals only. Looking at single problems would turn them into tuning problems.
"""

import json
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cutest, report
from benchmarks.harness import geometric_mean, judge
from benchmarks.peers import DESCENT_11, LBFGSB, OURS, SOLVERS

SETS = {"Unconstrained": (False, (OURS, LBFGSB, DESCENT_11)), "Bounded": (True, (OURS, LBFGSB))}


def calls(solver, name, bounded):
    """Or inf. A peer's count is cached, since the peers take most of the time."""
    versions = f"{version('scipy')}-{version('pycgdescent')}"
    path = cutest.FOLDER / f"{name}-{solver.replace(' ', '')}-{versions}.json"
    if solver != OURS and path.exists():
        return json.loads(path.read_text())
    record = judge(SOLVERS[solver], cutest.load(name, bounded))
    count = record.calls if record.solved else np.inf
    if solver != OURS:
        path.write_text(json.dumps(count))
    return count


def main():
    rows = []
    for title, (bounded, solvers) in SETS.items():
        names = cutest.other_names(bounded)
        costs = {s: np.array([calls(s, name, bounded) for name in names]) for s in solvers}
        for solver, own in costs.items():
            both = np.isfinite(own + costs[LBFGSB])
            ratios = own[both] / costs[LBFGSB][both]
            solved, mean = f"{np.isfinite(own).sum()} of {len(names)}", geometric_mean(ratios)
            rows.append(
                [title, solver, solved, f"{mean:.2f}", (ratios < 1).sum(), (ratios > 1).sum()]
            )
    header = ["Problems", "Solver", "Solved", "Calls over L-BFGS-B's", "Fewer on", "More on"]
    report.publish("benchmarks.md", "validation", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
