"""Time per iteration and time to solution, beside the peers, with BLAS on one thread."""

from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks import report, suites
from benchmarks.harness import GTOL, geometric_mean, interleave, judge, seconds
from benchmarks.peers import OURS, SOLVERS
from benchmarks.workloads import beam, chained_rosenbrock, plain, solver_time

SIZES = {100: (60, 61), 10**4: (200, 15), 10**6: (50, 5)}  # n: iterations, repeats


def beside_ours(times, unit):
    """Our time, then each peer's as a multiple of it."""
    peers = [report.figure(time / times[OURS]) for name, time in times.items() if name != OURS]
    return [report.figure(times[OURS] / unit), *peers]


def per_iteration():
    rows, found = [], []
    for workload in (chained_rosenbrock, beam):
        for n, (iterations, repeats) in SIZES.items():
            case = workload(n)
            runs = {s: partial(solver_time, SOLVERS[s], case, iterations) for s in SOLVERS}
            found.append(interleave(runs, repeats))
            rows.append([case.name, f"{n:,}", *beside_ours(found[-1], 1e-6)])
    table = report.table(["Problem", "n", f"{OURS}, µs", *list(SOLVERS)[1:]], rows)
    report.publish("benchmarks.md", "iteration", table, f"Measured on: {report.machine()}.")


def to_solution():
    rows, found = [], []
    for case in map(suites.problem, suites.GRIDS):
        # The judge's own pass over g would be timed too, so it checks a run of its own.
        assert all(judge(solver, case).solved for solver in SOLVERS.values())
        runs = {
            name: lambda s=solver, c=case: seconds(s, plain(c.fg), c.x0.copy(), GTOL)
            for name, solver in SOLVERS.items()
        }
        found.append(interleave(runs, 5))
        rows.append([case.name, *beside_ours(found[-1], 1e-3)])
    means = {name: geometric_mean(times[name] for times in found) for name in SOLVERS}
    rows.append(["geometric mean", *beside_ours(means, 1e-3)])
    header = ["Problem", f"{OURS}, ms", *list(SOLVERS)[1:]]
    report.publish("benchmarks.md", "solution", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        per_iteration()
        to_solution()
