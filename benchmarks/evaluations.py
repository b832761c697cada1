"""Evaluations until max|g| <= 1e-6, judged by the harness, for every solver on every suite."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cutest, fits, report, suites
from benchmarks.harness import geometric_mean, judge
from benchmarks.peers import LBFGSB, OURS, SOLVERS

CUTEST, REAL = "CUTEst tuning set", "Fits and MINPACK-2"
COLLECTION = "Collection, n = 1000 and 10000"


def all_suites():
    tuning = cutest.cases()
    small = [case for case in tuning if case.x0.size <= 1000]
    shifted = [suites.shifted(case) for case in suites.algebraic(100) + suites.algebraic(2048)]
    return {
        CUTEST: tuning,
        REAL: fits.cases() + suites.minpack(),
        COLLECTION: suites.algebraic(1000) + suites.algebraic(10000),
        "CUTEst to n = 1000, shifted": [suites.shifted(case) for case in small],
        "CUTEst to n = 1000, rotated": [suites.rotated(case) for case in small],
        "Collection, n = 100 and 2048, shifted": shifted,
        "The same, also rotated": [suites.rotated(case) for case in shifted],
    }


def costs(records):
    return np.array([record.calls if record.solved else np.inf for record in records])


def summary(records, reference):
    """The problems solved, and the calls over those of the reference."""
    own, theirs = costs(records), costs(reference)
    both = np.isfinite(own) & np.isfinite(theirs)
    return np.isfinite(own).sum(), f"{geometric_mean(own[both] / theirs[both]):.2f}"


def count(record):
    return record.calls if record.solved else "-"


def details(cases, records):
    rows = []
    for i, case in enumerate(cases):
        ours, theirs = records[OURS][i], records[LBFGSB][i]
        ratio = f"{ours.calls / theirs.calls:.2f}" if ours.solved and theirs.solved else ""
        rows.append([case.name, case.x0.size, *(count(records[s][i]) for s in SOLVERS), ratio])
    return report.table(["Problem", "n", *SOLVERS, "ours / L-BFGS-B"], rows)


def main():
    cases, records, solved_rows, rows = all_suites(), {}, [], []
    for name, suite in cases.items():
        found = records[name] = {s: [judge(SOLVERS[s], case) for case in suite] for s in SOLVERS}
        solved, ratios = zip(*(summary(found[s], found[LBFGSB]) for s in SOLVERS), strict=True)
        solved_rows.append([name, len(suite), *solved])
        rows.append([name, *ratios])
        print(*rows[-1], sep=" | ", flush=True)
    shares = []
    for found in records[CUTEST].values():
        solved = [record for record in found if record.solved]
        shares.append(f"{sum(r.value_calls for r in solved) / sum(r.calls for r in solved):.0%}")
    rows.append(["Calls for f alone, on the CUTEst problems solved", *shares])

    report.publish(
        "benchmarks.md",
        "suites",
        report.table(["Problems solved", "Of", *SOLVERS], solved_rows),
        report.table(["Calls over L-BFGS-B's", *SOLVERS], rows),
    )
    print(details(cases[REAL], records[REAL]))
    print(details(cases[CUTEST], records[CUTEST]))
    panels = {n: {s: costs(records[n][s]) for s in SOLVERS} for n in (CUTEST, REAL, COLLECTION)}
    report.profiles("evaluations.png", panels)


if __name__ == "__main__":
    with threadpool_limits(1):  # L-BFGS-B's small products cost far more on several threads
        main()
