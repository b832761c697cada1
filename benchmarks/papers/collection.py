"""Which method solves which problem of the collection, with its defaults."""

import cgcore
from benchmarks import report, suites
from cgcore._methods import METHODS

BUDGET = 20_000


def main():
    rows = []
    for case in suites.algebraic(1000) + suites.minpack():
        results = [method(case.fg, case.x0, jac=True, maxfun=BUDGET) for method in METHODS]
        marks = ["\\*" if r.reason is cgcore.Reason.MAXFUN else "†" for r in results]
        cells = [r.nfev if r.success else mark for r, mark in zip(results, marks, strict=True)]
        rows.append([case.name, case.x0.size, *cells])
    header = ["Problem", "n", *(method.__name__ for method in METHODS)]
    print(report.table(header, rows))
