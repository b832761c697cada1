"""Right and wrong verdicts with default options, on the seeded fits of tests/families.py."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import report
from benchmarks.harness import geometric_mean
from benchmarks.peers import LBFGSB, OURS
from tests import families

METHODS = {OURS: cgcore.scalcg, LBFGSB: "L-BFGS-B", "BFGS": "BFGS", "iminuit": None}
ARITHMETIC = {"float64": families.exact, "float32": families.single, "sampled": families.sampled}


def migrad(fun, x0, jac):
    """A gradient at the point of the last value costs no second call."""
    from iminuit import Minuit

    last = {}

    def both(x):
        if x.tobytes() not in last:
            last.clear()
            last[x.tobytes()] = fun(np.array(x))
        return last[x.tobytes()]

    if jac:
        minuit = Minuit(lambda x: both(x)[0], x0, grad=lambda x: np.array(both(x)[1], float))
    else:
        minuit = Minuit(fun, x0)
    minuit.migrad()
    return OptimizeResult(x=np.array(minuit.values), success=minuit.valid)


def runs(task):
    name, with_gradient, arithmetic = task

    def solver(fun, x0, jac):
        method = METHODS[name]
        return minimize(fun, x0, jac=jac, method=method) if method else migrad(fun, x0, jac)

    with threadpool_limits(1):
        return [
            outcome
            for family in families.FAMILIES
            for outcome in families.outcomes(
                solver, family, with_gradient, arithmetic=ARITHMETIC[arithmetic]
            )
        ]


def share(outcomes, field):
    return f"{np.mean([getattr(outcome, field) for outcome in outcomes]):.1%}"


def cost():
    """Calls with no tolerance over those with gtol=1e-5, where both end at the same value."""
    from benchmarks import cutest, suites

    groups = {
        "CUTEst tuning problems of up to 100 variables": [
            case for case in cutest.cases() + cutest.bounded_cases() if case.x0.size <= 100
        ],
        "100 x 100 grids": [*map(suites.problem, suites.GRIDS + suites.BOUNDED)],
    }
    rows = []
    for title, cases in groups.items():
        ratios = []
        for case in cases:
            solve = partial(cgcore.scalcg, case.fg, case.x0, jac=True, bounds=case.bounds)
            default, given = solve(), solve(gtol=1e-5)
            if given.success and given.fun - default.fun <= max(1e-4 * abs(default.fun), 1e-8):
                ratios.append(default.nfev / given.nfev)
        rows.append([title, len(ratios), f"{geometric_mean(ratios):.2f}"])
    header = ["", "Problems", "Calls over those with `gtol=1e-5`"]
    report.publish("benchmarks.md", "cost", report.table(header, rows))


def at_defaults():
    """Large problems, with each solver's own stopping test."""
    from benchmarks import cutest

    pairs = [
        [
            minimize(case.fg, case.x0, jac=True, method=m, options={"maxfun": 5000})
            for m in (cgcore.scalcg, "L-BFGS-B")
        ]
        for case in cutest.cases()
        if case.x0.size >= 1000
    ]
    pairs = [(ours, theirs) for ours, theirs in pairs if ours.success and theirs.success]
    ratios = np.array([ours.nfev / theirs.nfev for ours, theirs in pairs])
    higher = sum(theirs.fun - ours.fun > 1e-6 * max(1, abs(ours.fun)) for ours, theirs in pairs)
    more = f"{(ratios > 1).sum()} of {len(pairs)}"
    summary = f"{geometric_mean(ratios):.2f} of L-BFGS-B's, and more on {more}"
    report.publish(
        "benchmarks.md",
        "defaults",
        f"Where both report success, our calls are {summary}. L-BFGS-B ends higher, by "
        f"over 1e-6 of max(1, abs(f)), on {higher}.",
    )


def rates():
    tasks = [(name, jac, kind) for name in METHODS for jac in (True, False) for kind in ARITHMETIC]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(tasks, pool.map(runs, tasks), strict=True))

    def both(name, kind):
        return found[name, True, kind] + found[name, False, kind]

    fields = "solved", "false_success", "false_failure", "raised"
    header = ["", "Solved", "False successes", "False failures", "Raised"]
    rows = [
        [
            name,
            *(share(both(name, "float64"), field) for field in fields),
            *(
                f"{geometric_mean(run.calls for run in found[name, jac, 'float64']):.0f}"
                for jac in (True, False)
            ),
        ]
        for name in METHODS
    ]
    exact = report.table([*header, "Calls with a gradient", "Calls without"], rows)
    rows = [
        [name, kind, *(share(both(name, kind), field) for field in fields)]
        for kind in ("float32", "sampled")
        for name in METHODS
    ]
    report.publish("benchmarks.md", "verdicts", exact)
    report.publish("benchmarks.md", "noisy", report.table(["", "f", *header[1:]], rows))


if __name__ == "__main__":
    rates()
    cost()
    at_defaults()
