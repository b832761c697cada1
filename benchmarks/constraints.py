"""General constraints: small CUTEst problems beside SLSQP, and large ones beside SLSQP and IPOPT.

IPOPT comes from conda-forge's cyipopt. Without that, its column is left out.
"""

import importlib.util
import sys
import time
import tracemalloc
import warnings

import jax
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from threadpoolctl import threadpool_limits

import cgcore
from benchmarks import cutest, report
from benchmarks.harness import geometric_mean
from tests import constrained_families as families
from tests import constrained_problems as large

PAGE, CATOL, SAME_F = "benchmarks.md", 1e-6, 1e-4


def export(name):
    import sif2jax

    problem = next(p for p in sif2jax.constrained_minimisation_problems if p.name == name)
    x0 = np.asarray(problem.y0, dtype=float)

    def rows(x):
        return [
            jax.numpy.zeros(0) if part is None else jax.flatten_util.ravel_pytree(part)[0]
            for part in problem.constraint(x)
        ]

    def values(x):
        return jax.numpy.concatenate(rows(x))

    def evaluate(x):
        f, g = jax.value_and_grad(lambda x: problem.objective(x, problem.args))(x)
        return f, g, values(x), jax.jacfwd(values)(x)

    equal, unequal = map(len, rows(x0))
    box = [
        np.broadcast_to(np.asarray(side, float), x0.shape)
        for side in problem.bounds or (-np.inf, np.inf)
    ]
    upper = np.r_[np.zeros(equal), np.full(unequal, np.inf)]
    np.savez(cutest.FOLDER / f"{name}-constrained.npz", x0=x0, box=box, upper=upper)
    path = cutest.FOLDER / f"{name}-constrained.jax"
    path.write_bytes(jax.export.export(jax.jit(evaluate))(x0).serialize())


class Small:
    """A CUTEst problem that counts the distinct points at which anything is evaluated."""

    def __init__(self, name):
        path = cutest.FOLDER / f"{name}-constrained.jax"
        if not path.exists():
            cutest.FOLDER.mkdir(parents=True, exist_ok=True)
            export(name)
        self.name, self.stored = name, dict(np.load(path.with_suffix(".npz")))
        self.compiled = jax.jit(jax.export.deserialize(bytearray(path.read_bytes())).call)

    def at(self, x):
        if x.tobytes() not in self.seen:
            self.seen[x.tobytes()] = [np.array(part) for part in self.compiled(x)]
        return self.seen[x.tobytes()]

    def solve(self, method, **options):
        """Return f, or inf if the point is not feasible, then the calls and the result."""
        self.seen, upper = {}, self.stored["upper"]
        constraints = [
            {
                "type": kind,
                "fun": lambda x, k=k: self.at(x)[2][k],
                "jac": lambda x, k=k: self.at(x)[3][k],
            }
            for kind, k in (("eq", upper == 0), ("ineq", upper > 0))
            if k.any()
        ]
        result = minimize(
            lambda x: tuple(self.at(x)[:2]),
            self.stored["x0"],
            jac=True,
            method=method,
            bounds=Bounds(*self.stored["box"]),
            constraints=constraints,
            options=options,
        )
        calls, (f, _, c, _) = len(self.seen), self.at(result.x)
        is_feasible = abs(c - c.clip(0, upper)).max(initial=0) <= CATOL
        return float(f) if is_feasible and np.isfinite(f) else np.inf, calls, result


def is_solved(f, other):
    """Feasible, and as low as the other solver's answer."""
    return f < np.inf and f <= other + SAME_F * max(abs(f), 0.01)


def small_runs(problems):
    return [
        (p.solve(cgcore.scalcg, maxfun=20_000), p.solve("SLSQP", maxiter=1000, ftol=1e-8))
        for p in problems
    ]


def small_summary(runs):
    solved = np.array([[is_solved(a[0], b[0]), is_solved(b[0], a[0])] for a, b in runs])
    ratio = geometric_mean(
        a[1] / b[1] for (a, b), both in zip(runs, solved.all(axis=1), strict=True) if both
    )
    return (
        f"Of the {len(runs)} constrained CUTEst tuning problems we solve {solved[:, 0].sum()} and "
        f"SLSQP {solved[:, 1].sum()}. We take {ratio:.1f} times its calls."
    )


def densely(constraint):
    """As SLSQP needs it."""

    def dense(matrix):
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    if isinstance(constraint, LinearConstraint):
        return LinearConstraint(dense(constraint.A), constraint.lb, constraint.ub)
    return NonlinearConstraint(
        constraint.fun, constraint.lb, constraint.ub, lambda x: dense(constraint.jac(x))
    )


def timed(function, *args, **options):
    started = time.perf_counter()
    return function(*args, **options), time.perf_counter() - started


def ours(problem):
    return timed(minimize, **problem, method=cgcore.scalcg, options={"maxfun": 20_000})


def slsqp(problem):
    problem = problem | {"constraints": densely(problem["constraints"])}
    return timed(minimize, **problem, method="SLSQP", options={"maxiter": 1000, "ftol": 1e-8})


def ipopt(problem):
    """With its limited-memory Hessian, and the Jacobian's pattern at a random point."""
    import cyipopt

    x0, limits, box = problem["x0"], problem["constraints"], problem.get("bounds", Bounds())
    is_linear = isinstance(limits, LinearConstraint)
    values = (lambda x: limits.A @ x) if is_linear else (lambda x: np.atleast_1d(limits.fun(x)))
    slopes = (lambda x: limits.A) if is_linear else limits.jac
    places, last = (
        sparse.coo_array(slopes(x0 + np.random.default_rng(0).random(len(x0)))).coords,
        {},
    )

    def both(x):
        if x.tobytes() not in last:
            last.clear()
            last[x.tobytes()] = problem["fun"](x)
        return last[x.tobytes()]

    class Callbacks:
        objective, gradient = staticmethod(lambda x: both(x)[0]), staticmethod(lambda x: both(x)[1])
        constraints, jacobianstructure = staticmethod(values), staticmethod(lambda: places)
        jacobian = staticmethod(lambda x: np.ravel(slopes(x)[places]))

    rows = len(values(x0))
    sides = [
        np.broadcast_to(s, k)
        for s, k in ((box.lb, len(x0)), (box.ub, len(x0)), (limits.lb, rows), (limits.ub, rows))
    ]
    solver = cyipopt.Problem(len(x0), rows, Callbacks(), *sides)
    for option in (
        ("hessian_approximation", "limited-memory"),
        ("print_level", 0),
        ("sb", "yes"),
        ("max_wall_time", 60.0),
    ):
        solver.add_option(*option)
    (_, found), seconds = timed(solver.solve, x0)
    return type("Result", (), {"fun": found["obj_val"]}), seconds


def beside(peer, name, n, problems):
    rows, ratios, calls = [], [], []
    for make in problems:
        (result, seconds), (other, theirs) = ours(make(n)), peer(make(n))
        ratios.append(theirs / seconds)
        calls.append(result.nfev)
        excess = f"{(result.fun - other.fun) / abs(other.fun):.0e}"
        rows.append(
            [make.__name__, result.reason.name, result.nfev, excess, report.figure(ratios[-1])]
        )
    rows.append(
        [
            "geometric mean",
            "",
            f"{geometric_mean(calls):.0f}",
            "",
            report.figure(geometric_mean(ratios)),
        ]
    )
    header = [
        f"n = {n}",
        "Our reason",
        "Our calls",
        f"Our f over {name}'s, less 1",
        f"Times as fast as {name}",
    ]
    return report.table(header, rows)


def huge():
    rows = []
    for make, n in ((large.entropy, 10**6), (large.denoising, 10**6), (large.pendulum, 10**5)):
        peaks = []
        for size in (n // 10, n):
            problem = make(size)
            tracemalloc.start()
            result, seconds = ours(problem)
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / size / 8:.0f}")
            tracemalloc.stop()
        rows.append(
            [make.__name__, f"{n:,}", result.reason.name, result.nfev, f"{seconds:.0f}", *peaks]
        )
    header = ["", "n", "Reason", "Calls", "Seconds", "Peak vectors at n / 10", "and at n"]
    return report.table(header, rows)


def main(parts):
    if "small" in parts:
        problems = map(Small, cutest.listed("cutest-constrained-tuning.txt"))
        report.publish(PAGE, "constrained-small", small_summary(small_runs(problems)))
    if "families" in parts:
        found = {
            label: families.table(cgcore.scalcg, families.FAMILIES, range(14), with_derivatives)
            for label, with_derivatives in (("With derivatives", True), ("Without", False))
        }
        header = [
            "",
            "Runs",
            "Solved",
            "False successes",
            "False failures",
            "SLSQP solves",
            "Calls over SLSQP's",
            "Time over SLSQP's",
        ]
        rows = [[label, *row.values()] for label, row in found.items()]
        report.publish(PAGE, "constrained-families", report.table(header, rows))
    if "slsqp" in parts:
        table = beside(slsqp, "SLSQP", 600, large.PROBLEMS)
        report.publish(PAGE, "constrained-slsqp", table)
        mean = float(table.split("|")[-2])
        report.headline("Constraints on 600 variables", f"{mean:.0f} times as fast as SLSQP")
    if "ipopt" in parts and importlib.util.find_spec("cyipopt"):
        problems = [make for make in large.PROBLEMS if make is not large.charges]
        report.publish(PAGE, "constrained-ipopt", beside(ipopt, "IPOPT", 3000, problems))
    if "huge" in parts:
        report.publish(PAGE, "constrained-huge", huge())


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main(sys.argv[1:] or ["small", "families", "slsqp", "ipopt", "huge"])
