"""NIST's Statistical Reference Datasets for nonlinear regression, from both of their starts.

The files come with lmfit's source distribution, which is fetched into the cache.
"""

import contextlib
import re
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import cgcore
from benchmarks import report
from benchmarks.harness import CACHE, geometric_mean

LMFIT = "1.3.4"
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi")}


class Regression(NamedTuple):
    name: str
    model: Callable  # It takes x and the parameters, as for curve_fit.
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    certified: np.ndarray
    errors: np.ndarray

    def residuals(self, b):
        return self.model(self.x, *b) - self.y

    def squares(self, b):
        return np.sum(self.residuals(b) ** 2)

    def is_solved(self, b):
        """The certified values have eleven digits, which limits how well they fit exact data."""
        return (
            self.squares(b) <= (1 + 1e-6) * self.squares(self.certified) + 1e-20 * self.y @ self.y
        )

    def is_local_minimum(self, b):
        """Return whether SciPy, with complex steps and the tightest tolerances, gains nothing."""
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        polished = least_squares(self.residuals, b, "cs", x_scale="jac", **tight)
        return 2 * polished.cost >= (1 - 1e-5) * self.squares(b)


def parse(name, text):
    left, formula = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s", text, re.M | re.S).groups()
    formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
    formula = re.sub(r"([bx])(\d)", lambda m: f"{m[1]}[{int(m[2]) - 1}]", formula)
    values = np.array([line.split() for line in re.findall(r"^ +b\d += (.*)", text, re.M)], float).T
    y, *x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    model = eval(f"lambda x, *b: {formula}", {"__builtins__": {}, **FUNCTIONS})
    return Regression(
        name, model, np.squeeze(x), y if left == "y" else np.log(y), values[:2], *values[2:]
    )


def regressions():
    archive = CACHE / f"lmfit-{LMFIT}.tar.gz"
    if not archive.exists():
        fetch = ["download", "--quiet", "--no-deps", "--no-binary", "lmfit", f"lmfit=={LMFIT}"]
        subprocess.run([sys.executable, "-m", "pip", *fetch, "--dest", CACHE], check=True)
    with tarfile.open(archive) as files:
        names = sorted(name for name in files.getnames() if re.search(r"NIST_STRD/.*\.dat$", name))
        return [
            parse(name.split("/")[-1][:-4], files.extractfile(name).read().decode())
            for name in names
        ]


def by_scalcg(problem, start):
    result = cgcore.scalcg(problem.squares, start)
    return result.x, result.success


def by_residuals(solver, has_jacobian, problem, start):
    """Complex steps stand in for an exact Jacobian, and are not counted."""

    def jacobian(b):
        return np.transpose(
            [problem.residuals(b + h).imag * 1e100 for h in 1e-100j * np.eye(len(b))]
        )

    result = solver(problem.residuals, start, jacobian if has_jacobian else "2-point")
    return result.x, result.success


def worst_error():
    """Return the largest relative error of a standard error, over the fits that are solved."""
    errors = []
    for problem in regressions():
        for start in problem.starts:
            with contextlib.suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
                b, covariance = cgcore.curve_fit(problem.model, problem.x, problem.y, start)
                if problem.is_solved(b):  # Equal terms of a model may have changed places.
                    found, certified = (
                        np.sort(covariance.diagonal() ** 0.5),
                        np.sort(problem.errors),
                    )
                    errors.append((abs(found / certified - 1).max(), problem.name))
    return max(errors)


SOLVERS = {
    "`cgcore.least_squares`": partial(by_residuals, cgcore.least_squares, False),
    "The same with a Jacobian": partial(by_residuals, cgcore.least_squares, True),
    "SciPy's `least_squares`": partial(by_residuals, least_squares, False),
    "`scalcg` on the sum of squares": by_scalcg,
}


def row(label, solver):
    solved, false, calls = 0, 0, []
    for problem in regressions():
        for number, start in enumerate(problem.starts, 1):
            calls.append(0)

            def counted(x, *b, model=problem.model):
                calls[-1] += np.isrealobj(b)
                return model(x, *b)

            b, success = solver(problem._replace(model=counted), start)
            solved += problem.is_solved(b)
            if not problem.is_solved(b):
                is_false = success and not problem.is_local_minimum(b)
                false += is_false
                print(f"{label}: {problem.name}, start {number}: {success=}, {is_false=}")
    return [label, solved, false, f"{geometric_mean(calls):.0f}"]


def main():
    rows = [row(*item) for item in SOLVERS.items()]
    header = ["", "Solved of 54", "False successes", "Calls"]
    error, name = worst_error()
    note = f"The standard errors of `curve_fit` differ by at most {error:.2%}, on {name}."
    report.publish("benchmarks.md", "nist", report.table(header, rows), note)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
