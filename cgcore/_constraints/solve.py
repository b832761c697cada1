"""One call of scalcg with constraints: its options, its watchers and its result."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._constraints import sqp
from cgcore._constraints.forms import read_constraints
from cgcore._constraints.lagrangian import Lagrangian
from cgcore._constraints.problem import Point, Problem, Stop
from cgcore._constraints.sqp import Sqp
from cgcore._objectives.call import read_call
from cgcore._options import checks
from cgcore._options.bounds import UNBOUNDED, read_bounds
from cgcore._options.catalogue import SCALCG
from cgcore._options.resolve import defaults, resolve
from cgcore._result import STATUS, Reason
from cgcore._result.build import attach_partial, display
from cgcore._result.watch import Watch
from cgcore._types import Callback, Vector, make_result

REFUSED = (
    *("checkpoint", "comm", "hess_inv", "hess_sparsity", "precond", "preset", "workers"),
    *("memory", "maxcor", "scaling", "restart", "predict"),
)
# These options shape the inner runs, and the rest the whole run.
INNER = (
    *("gtol", "tol", "norm", "scale_gtol", "ftol", "fatol", "threads"),
    *("line_search", "c1", "c2", "maxls", "max_step", "trial_step"),
)
# These are options of the minimizer's own searches and tests, so a run with one of them has no SQP.
SEARCHING = {"ftol", "line_search", "c1", "c2", "maxls", "max_step", "trial_step"}
INSIDE = 1e-3  # A start is moved off a bound by this share of its size.
MESSAGES = {
    Reason.INFEASIBLE: (
        "The constraints seem infeasible: their violation has a local minimum above catol. "
        "x is the least violating point found. Check them, or start elsewhere."
    ),
    Reason.MAXITER: "Maximum number of iterations reached. Raise maxiter.",
    Reason.MAXFUN: "Maximum number of function evaluations reached. Raise maxfun.",
    Reason.MAXTIME: "Maximum time reached. Raise maxtime.",
    Reason.CALLBACK: "`callback` raised `StopIteration`.",
    Reason.NOT_FINITE: "{} is not finite (NaN or inf) at the starting point.",
    Reason.PRECISION: (
        "Precision loss: the multipliers do not settle. Check each constraint's Jacobian, that the "
        "constraints are smooth and that their gradients do not vanish, or raise catol."
    ),
}


def minimise_constrained(
    fun: Any, x0: Any, args: Any, jac: Any, callback: Callback, options: Mapping[str, Any]
) -> OptimizeResult:
    return Constrained(fun, checks.start(x0), args, jac, callback, options).solve()


class Constrained:
    """It also stands for the driver that a `Watch` reads."""

    def __init__(
        self,
        fun: Any,
        x0: Vector,
        args: Any,
        jac: Any,
        callback: Callback,
        options: Mapping[str, Any],
    ) -> None:
        self.shape, n = x0.shape, x0.size
        blocks = read_constraints(options["constraints"], n)
        for name in REFUSED:
            if options.get(name) is not None and options[name] is not defaults(SCALCG)[name]:
                raise ValueError(f"{name} cannot be used with constraints")
        self.box = read_bounds(SCALCG, options.get("bounds"), x0.shape)
        self.settings = settings = resolve(SCALCG, {**options, "constraints": None}, n, True)
        call = read_call(fun, jac, args, settings)
        if call.kind == "compiled":
            raise ValueError("a compiled fun cannot be used with constraints")
        lower, upper = (np.broadcast_to(side[0], n).copy() for side in (self.box or UNBOUNDED)[:2])
        self.x0 = x0.ravel().clip(lower, upper)
        self.problem = Problem(
            call, blocks, (lower, upper), x0.shape, settings, options.get("catol") is not None
        )
        given = checks.spread("x_scale", settings.x_scale, x0.shape)
        self.problem.sizes = sizes_of(self.x0, upper - lower) if given is None else given.ravel()
        self.inner = {name: options[name] for name in INNER if options.get(name) is not None}
        self.watch, self.nit, self.gnorm, self.step = (
            Watch(callback, settings, True),
            0,
            math.nan,
            0.0,
        )
        self.point: Point | None = None
        self.method: Lagrangian | Sqp | None = None

    def solve(self) -> OptimizeResult:
        try:
            reason = self.run()
        except Stop as stop:
            reason = stop.reason
        except BaseException as error:
            if (best := self.problem.best) is not None and math.isfinite(best.f):
                with contextlib.suppress(Exception):
                    attach_partial(error, self.describe(best))
            raise
        finally:
            self.watch.close()
        result = self.conclude(reason)
        self.watch.add_to(result)
        if self.settings.disp:
            display(result)
        return result

    def run(self) -> Reason:
        problem = self.problem
        problem.is_forward = problem.n <= sqp.MOST_VARIABLES and not self.inner.keys() & SEARCHING
        start = self.first_point()
        if start.violation == math.inf:
            return Reason.NOT_FINITE
        if self.settings.x_scale is None:
            problem.sizes = borne_out(problem.sizes, start)
        self.show(start, float(abs(start.g).max()))
        with np.errstate(all="ignore"):
            if problem.is_forward and sqp.suits(start):
                self.method = first = Sqp(problem, start, self.show)
                if (reason := first.run()) is not None:
                    return reason
                if first.proposal is not None:
                    reason = self.lagrangian(*first.proposal).run()
                    if reason is not Reason.PRECISION:  # If it is, SQP may be on a plateau.
                        return reason
            assert problem.best is not None
            was_stuck = self.method is not None and not problem.is_feasible(problem.best)
            method = self.lagrangian(start, None)
            if was_stuck:
                if method.is_infeasible():
                    return Reason.INFEASIBLE
                # The start has said little of the sizes, and a feasible point says more.
                problem.sizes = np.where(method.point.x != 0, abs(method.point.x), problem.sizes)
                self.method = Sqp(problem, method.point, self.show)
                if (reason := self.method.run()) is not None:
                    return reason
                method = self.lagrangian(method.point, None)
            return method.run()

    def lagrangian(self, start: Point, multipliers: Vector | None) -> Lagrangian:
        if self.method is not None or self.problem.is_forward:
            self.problem.is_forward = False  # The minimizer differences the gradient again.
            central = self.problem.derive(start) if self.problem.has_differences else start
            start = central if central.violation < math.inf else start
        self.method = Lagrangian(self.problem, start, self.inner, self.show, multipliers)
        return self.method

    def first_point(self) -> Point:
        """A start on a bound where f is not finite, as for a logarithm, is moved inside."""
        problem, x = self.problem, self.x0
        start = problem.derive(problem.sample(x))
        lower, upper = problem.box
        inward = INSIDE * problem.sizes * ((x == lower) * 1.0 - (x == upper))
        if start.violation == math.inf and inward.any():
            return problem.derive(problem.sample(x + inward))
        return start

    def show(self, point: Point, gnorm: float) -> None:
        if self.point is not None:
            self.nit, self.step = self.nit + 1, float(np.linalg.norm(point.x - self.point.x))
        self.point, self.gnorm = point, gnorm
        if self.watch(self):  # type: ignore[arg-type]
            raise Stop(Reason.CALLBACK)
        if self.nit >= self.settings.maxiter:
            raise Stop(Reason.MAXITER)

    def progress(self) -> tuple[int, int, int, float, float, float]:
        assert self.point is not None
        return self.nit, self.problem.nfev, self.problem.njev, self.point.f, self.gnorm, self.step

    def iterate(self) -> Vector:
        assert self.point is not None
        return self.point.x.reshape(self.shape).copy()

    def describe(self, point: Point) -> OptimizeResult:
        return make_result(
            fun=point.f,
            x=point.x.reshape(self.shape).copy(),
            jac=point.g.reshape(self.shape),
            maxcv=point.violation,
            nit=self.nit,
            nfev=self.problem.nfev,
            njev=self.problem.njev,
        )

    def conclude(self, reason: Reason) -> OptimizeResult:
        problem, method, status = self.problem, self.method, STATUS[reason]
        point = problem.best or Point(
            self.x0, math.nan, self.x0 * math.nan, np.empty(0), None, math.nan
        )
        message, multipliers = MESSAGES.get(reason, ""), np.full(len(point.c), math.nan)
        if method is not None:
            message, multipliers = method.message or message, 0 - method.multipliers
            point = method.point if status == 0 else point
        elif reason is Reason.NOT_FINITE:
            message = message.format(problem.fault)
        result = self.describe(point)
        result.update(
            message=f"{message} The largest violation is {point.violation:.3g}.",
            success=status == 0,
            status=status,
            reason=reason,
            multipliers=multipliers,
            nrestart=self.nit,
        )
        if self.box is not None:
            result["active_mask"] = self.box.active_mask(result.x)
        return result


def sizes_of(x0: Vector, widths: Vector) -> Vector:
    """|x0|, but at least the typical one, and at most the width of the box."""
    typical = math.exp(np.log(abs(x0[x0 != 0])).mean()) if x0.any() else 1.0
    return np.minimum(np.maximum(abs(x0), typical), np.where(widths > 0, widths, np.inf))


def borne_out(sizes: Vector, start: Point) -> Vector:
    """|x0| itself where that is smaller, if the gradient is far more even in those units."""
    smaller = np.minimum(sizes, np.where(start.x != 0, abs(start.x), np.inf))
    moves = start.g != 0
    if not moves.any():
        return sizes
    before, after = (
        (np.log(abs(start.g[moves])) + np.log(s[moves])).var() for s in (sizes, smaller)
    )
    return smaller if after < before / 2 else sizes
