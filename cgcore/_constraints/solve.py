"""One call of scalcg with constraints: its options, its watchers and its result."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._constraints.forms import read_constraints
from cgcore._constraints.problem import Point, Problem, Stop
from cgcore._constraints.sizes import borne_out, deflated, felt, sizes_of
from cgcore._constraints.sqp import Sqp
from cgcore._constraints.verdict import Verdict
from cgcore._objectives.call import read_call
from cgcore._options import checks
from cgcore._options.bounds import UNBOUNDED, read_bounds
from cgcore._options.catalogue import SCALCG
from cgcore._options.resolve import defaults, resolve
from cgcore._result import STATUS, Reason
from cgcore._result.build import attach_partial, display
from cgcore._result.watch import Watch
from cgcore._types import Callback, Mapper, Vector, make_result

REFUSED = (
    *("checkpoint", "comm", "hess_inv", "hess_sparsity", "precond", "preset"),
    *("memory", "maxcor", "scaling", "restart", "predict"),
)
# These options are passed on to the minimizer, for its verdicts.
INNER = "threads", "line_search", "c1", "c2", "maxls", "trial_step"
INSIDE = 1e-3  # A start is moved off a bound by this share of its size.
MESSAGES = {
    Reason.GTOL: "Optimization terminated successfully: the Lagrangian's gradient is within gtol.",
    Reason.DECREMENT: (
        "Optimization terminated successfully: x was verified, and no feasible step promises a "
        "decrease that matters."
    ),
    Reason.BAD_GRADIENT: "{} does not match differences of its function. Check it, or omit it.",
    Reason.UNBOUNDED: (
        "f seems to fall without end within the constraints. Check its sign, or add bounds."
    ),
    Reason.INFEASIBLE: (
        "The constraints seem infeasible: their violation has a local minimum above catol. "
        "x is the least violating point found. Check them, or start elsewhere."
    ),
    Reason.MAXITER: "Maximum number of iterations reached. Raise maxiter.",
    Reason.MAXFUN: "Maximum number of function evaluations reached. Raise maxfun.",
    Reason.MAXTIME: "Maximum time reached. Raise maxtime.",
    Reason.CALLBACK: "`callback` raised `StopIteration`.",
    Reason.NOT_FINITE: "{} is not finite (NaN or inf) at x, or just downhill of it.",
    Reason.PRECISION: (
        "Precision loss: no step makes progress, but x could not be verified. Check that f and the "
        "constraints are smooth and accurate, and that no constraint's gradient vanishes here."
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
        self.watch = Watch(callback, settings, True)
        self.nit, self.gnorm, self.step = 0, math.nan, 0.0
        self.point: Point | None = None
        self.sqp: Sqp | None = None

    def solve(self) -> OptimizeResult:
        culprit = ""
        try:
            with np.errstate(all="ignore"), contextlib.ExitStack() as exits:
                reason = self.run(exits)
        except Stop as stop:
            reason, culprit = stop.reason, stop.culprit
        except BaseException as error:
            if (best := self.problem.best) is not None and math.isfinite(best.f):
                with contextlib.suppress(Exception):
                    attach_partial(error, self.describe(best))
            raise
        finally:
            self.watch.close()
        result = self.conclude(reason, culprit or self.problem.fault or "f or a constraint")
        self.watch.add_to(result)
        if self.settings.disp:
            display(result)
        return result

    def run(self, exits: contextlib.ExitStack) -> Reason:
        problem = self.problem
        first = problem.sample(self.x0)
        if problem.derivatives.has_differences:
            problem.mapper = self.open_workers(first, exits)
        start = problem.derive(first)
        if start.J is None:  # On a bound, as for a logarithm, a point just inside may do.
            (lower, upper), x = problem.box, self.x0
            inward = INSIDE * problem.sizes * ((x == lower) * 1.0 - (x == upper))
            start = problem.derive(problem.sample(x + inward)) if inward.any() else start
        if start.J is None:
            return Reason.NOT_FINITE
        if self.settings.x_scale is None:
            guess = borne_out(problem.sizes, start)
            limits = problem.lower, problem.upper
            problem.sizes = felt(deflated(guess, start, limits), start, problem.box)
            if problem.derivatives.has_differences and (problem.sizes != guess).any():
                start = again if (again := problem.derive(start)).J is not None else start
        self.show(start, float(abs(start.g).max()))
        self.sqp = Sqp(problem, start, self.show)
        return Verdict(self.sqp, self.inner).run()

    def open_workers(self, first: Point, exits: contextlib.ExitStack) -> Mapper | None:
        workers, problem = self.settings.workers, self.problem
        if workers in (None, 1) or callable(workers):
            return workers if callable(workers) else None
        from cgcore._run.processes import Workers  # slow to import, and rarely wanted

        pool = exits.enter_context(contextlib.closing(Workers(workers, problem.simulation)))
        pool.sample = [problem.everything, first.x], np.append(first.f, first.c)
        return pool.map

    def show(self, point: Point, gnorm: float) -> None:
        if self.point is not None:
            self.nit, self.step = self.nit + 1, float(np.linalg.norm(point.x - self.point.x))
        self.point, self.gnorm = point, gnorm
        with np.errstate(**self.problem.simulation.errors):
            stops = self.watch(self)  # type: ignore[arg-type]
        if stops:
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

    def conclude(self, reason: Reason, culprit: str) -> OptimizeResult:
        status, message = STATUS[reason], MESSAGES[reason].format(culprit)
        point = self.problem.best or Point(
            self.x0, math.nan, self.x0 * math.nan, np.empty(0), None, math.nan
        )
        multipliers = np.full(len(point.c), math.nan)
        if self.sqp is not None:
            multipliers = self.sqp.forces[: len(point.c)] + 0.0
            point = self.sqp.point if status == 0 else point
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
