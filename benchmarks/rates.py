"""Calls and verdicts with default options, on the everyday problems of tests/ordinary.py."""

import contextlib
import functools
import io
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import cutest, report
from benchmarks.harness import geometric_mean, judge
from benchmarks.peers import LBFGSB, OURS, SOLVERS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import families
import ordinary

BOTH = True, False
GROUPS = {  # the families, whether they have a gradient, and the seeds
    "Small bounded fits": (ordinary.SMALL, BOTH, 24),
    "The same in float32": ([*map(ordinary.rounded, ordinary.SMALL)], BOTH, 12),
    "50 to 5000 variables": (ordinary.LARGE, [True], 8),
    "40 to 200 variables": (ordinary.BLIND, [False], 6),
}


@functools.cache
def task(family, seed):
    made = family(np.random.default_rng(seed))
    return made, None if made.truth is None else ordinary.polish(made, made.truth)


def outcomes(solver, group, with_gradient, seeds, start=lambda task: task.start):
    tasks = [task(family, seed) for family in group for seed in range(seeds)]
    return [
        ordinary.attempt(solver, made._replace(start=start(made)), with_gradient, best)
        for made, best in tasks
    ]


def calls(runs):
    return geometric_mean(run.calls for run in runs)


def own_answer(made):
    def fg(x):
        f, g = made.fg(x.astype(made.dtype))
        return float(f), g.astype(float)

    return cgcore.scalcg(fg, made.start, jac=True).x


def with_fatol(fun, made, jac):
    return cgcore.scalcg(fun, made.start, jac=jac, bounds=ordinary.box(made), fatol=1e-3)


def table():
    rows, fields = [], ("solved", "plateau", "false_success", "false_failure")
    for name, (group, modes, seeds) in GROUPS.items():
        for mode in modes:
            for label, solver in ((OURS, ordinary.scalcg), (LBFGSB, ordinary.lbfgsb)):
                runs = outcomes(solver, group, mode, 4 * seeds)
                shares = (f"{np.mean([getattr(r, field) for r in runs]):.1%}" for field in fields)
                waste = geometric_mean(run.calls / run.reached for run in runs)
                rows.append(
                    [
                        name,
                        "yes" if mode else "no",
                        label,
                        *shares,
                        f"{calls(runs):.0f}",
                        f"{waste:.2f}",
                    ]
                )
    header = ["", "Gradient", "", "Solved", "On a plateau", "False successes", "False failures"]
    return report.table([*header, "Calls", "Over the first to reach the answer"], rows)


def starts():
    tuning, ours = [ordinary.ridge_tuning], ordinary.scalcg
    runs = {
        "50 to 5000 variables, from their own answer": outcomes(
            ours, ordinary.LARGE, True, 8, own_answer
        ),
        "Logistic regression, from 0": outcomes(ours, tuning, True, 32, lambda t: 0 * t.start),
        "The same, from the answer for a penalty up to 2% larger": outcomes(ours, tuning, True, 32),
    }
    return report.table(["", "Calls"], [[name, f"{calls(r):.1f}"] for name, r in runs.items()])


def likelihoods():
    rows = []
    for size, family, seeds in (("5", ordinary.spot, 96), ("41 to 121", ordinary.league, 24)):
        for mode in BOTH:
            runs = (outcomes(s, [family], mode, seeds) for s in (ordinary.scalcg, with_fatol))
            rows.append([size, "yes" if mode else "no", *(f"{calls(r):.1f}" for r in runs)])
    return report.table(
        ["A likelihood's variables", "Gradient", "Calls", "With `fatol=1e-3`"], rows
    )


@functools.cache
def tuning_cases():
    """Those of up to 1000 variables, since the rest take minutes."""
    return [case for case in cutest.cases() + cutest.bounded_cases() if case.x0.size <= 1000]


@functools.cache
def read_cases(path):
    return {name: f for name, f in runpy.run_path(path).items() if name.startswith("case_")}


def failed_cases(path):
    for name, case in read_cases(path).items():
        try:
            case(cgcore.scalcg)
        except Exception:
            yield name.removeprefix("case_")


def summary(case_files):
    """For the ablation: counts as integers, calls as floats, and the cases that fail."""

    def scalcg(fun, x0, jac):
        return minimize(fun, x0, jac=jac, method=cgcore.scalcg)

    groups = {}
    with quietly():
        for name, kind, seeds in (
            ("hard", families.exact, 12),
            ("hard noisy", families.sampled, 3),
            ("hard float32", families.single, 6),
        ):
            groups[name] = [
                run
                for family in families.FAMILIES
                for mode in BOTH
                for run in families.outcomes(scalcg, family, mode, range(seeds), kind)
            ]
        for name, (group, modes, seeds) in zip(
            ("small", "float32", "large", "blind"), GROUPS.values(), strict=True
        ):
            groups[name] = [
                r for m in modes for r in outcomes(ordinary.scalcg, group, m, seeds // 2)
            ]
        groups["warm"] = outcomes(ordinary.scalcg, ordinary.LARGE, True, 2, own_answer)
        records = [judge(SOLVERS[OURS], case) for case in tuning_cases()]
        found = {"cases": [name for path in case_files for name in failed_cases(path)]}
    runs = [run for group in groups.values() for run in group]
    found["solved"] = sum(run.solved and not getattr(run, "plateau", False) for run in runs)
    found["false successes"] = sum(run.false_success for run in runs)
    found["false failures"] = sum(run.false_failure for run in runs)
    found |= {f"{name} calls": calls(group) for name, group in groups.items()}
    return found | {"CUTEst solved": sum(r.solved for r in records), "CUTEst calls": calls(records)}


@contextlib.contextmanager
def quietly():
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        yield


if __name__ == "__main__":
    with quietly():
        tables = table(), starts(), likelihoods()
    report.publish("benchmarks.md", "ordinary", tables[0])
    report.publish("benchmarks.md", "starts", *tables[1:])
