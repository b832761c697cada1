"""Default options and no gradient, on the small CUTEst problems: plain, in odd units, and noisy."""

import contextlib
import warnings
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import cutest, report
from benchmarks.harness import Finished, geometric_mean

LARGEST, BUDGET, NOISE = 12, 200_000, 1e-10
VARIANTS = ("plain", "units", "noise")


def through_minimize(method, f, x0):
    result = minimize(f, x0, method=method)
    return result.x, result.success


def migrad(f, x0):
    from iminuit import Minuit

    fit = Minuit(f, x0)
    fit.errordef, fit.tol = 1, 1e-4
    fit.migrad()
    return np.array(fit.values), fit.valid


SOLVERS = {
    "cgcore.scalcg": partial(through_minimize, cgcore.scalcg),
    "SciPy BFGS": partial(through_minimize, "BFGS"),
    "L-BFGS-B": partial(through_minimize, "L-BFGS-B"),
    "iminuit": migrad,
}


class Record(NamedTuple):
    solved: bool
    success: bool
    calls: int


def is_solved(case, x):
    """Whether exact gradients then gain no more than 1e-5 max(|f|, 0.01)."""
    f = case.fg(x)[0]
    if not np.isfinite([f, *x]).all():
        return False
    least = min(
        minimize(case.fg, x, jac=True, method="BFGS", options={"gtol": 1e-12, "maxiter": 300}).fun,
        cgcore.scalcg(case.fg, x, jac=True, gtol=1e-12, maxfun=1000).fun,
    )
    return not f - least > 1e-5 * max(abs(f), 0.01)


def attempt(solver, case, variant, seed=0):
    rng = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    units = 10 ** rng.uniform(-7, 1, case.x0.size) if variant == "units" else 1.0
    noise, calls = NOISE * (variant == "noise"), 0

    def f(x):
        nonlocal calls
        calls += 1
        if calls > BUDGET:
            raise Finished
        x = np.asarray(x, dtype=float)
        return case.fg(x / units)[0] * (1 + noise * (zlib.crc32(x.tobytes(), seed) / 2**31 - 1))

    with np.errstate(all="ignore"), warnings.catch_warnings(), contextlib.suppress(Finished):
        warnings.simplefilter("ignore")
        x, success = solver(f, case.x0 * units)
        return Record(is_solved(case, x / units), bool(success), calls)
    return Record(False, False, calls)


def summary(records, reference):
    wrong = sum(r.success and not r.solved for r in records)
    missed = sum(r.solved and not r.success for r in records)
    pairs = zip(records, reference, strict=True)
    ratio = geometric_mean(a.calls / b.calls for a, b in pairs if a.solved and b.solved)
    return sum(r.solved for r in records), wrong, missed, f"{ratio:.2f}"


def small_cases():
    return [case for case in cutest.cases() if case.x0.size <= LARGEST]


def main():
    cases, rows = small_cases(), []
    for variant in VARIANTS:
        found = {s: [attempt(SOLVERS[s], case, variant) for case in cases] for s in SOLVERS}
        for name, records in found.items():
            rows.append([variant.capitalize(), name, *summary(records, found["SciPy BFGS"])])
    header = ["", "", f"Solved of {len(cases)}", "False successes", "False failures", "Calls"]
    report.publish("benchmarks.md", "no-gradient", report.table(header, rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
