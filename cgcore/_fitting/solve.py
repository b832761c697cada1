"""From SciPy's options to a finished fit: what `least_squares` and `curve_fit` both do."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._core.fitting.losses import Kind
from cgcore._core.linalg.arrays import as_real
from cgcore._fitting.arguments import read_cap
from cgcore._fitting.dense import Dense
from cgcore._fitting.handover import SUCCESSES
from cgcore._fitting.large import Large
from cgcore._fitting.problem import EPSILON, Fit, Problem, scale_rows
from cgcore._fitting.watch import MET, Watch, optimality
from cgcore._options import checks
from cgcore._options.resolve import DIFFERENCES
from cgcore._result import Reason
from cgcore._result.build import attach_partial
from cgcore._types import Callback, make_result

# These are SciPy's. It has no status for a failure that is not a cap, and we use -1.
STATUS = {Reason.GTOL: 1, Reason.FTOL: 2, Reason.DECREMENT: 2, Reason.MAXFUN: 0, Reason.MAXITER: 0}
STATUS |= {Reason.CALLBACK: -2}


class Default(float):
    """SciPy's default tolerance, which can be told from the same number given by the user."""


DEFAULT = Default(1e-8)


def read_method(method: Any) -> None:
    if method not in (None, "trf", "dogbox", "lm"):
        raise ValueError(f"method must be 'trf', 'dogbox' or 'lm', not {method!r:.60}")


def read_jac(jac: Any) -> Any:
    if not (callable(jac) or (isinstance(jac, str) and jac in DIFFERENCES)):
        raise ValueError(f"jac must be callable or one of {DIFFERENCES}, not {jac!r:.60}")
    return jac


def configure(
    problem: Problem,
    *,
    ftol: Any = DEFAULT,
    xtol: Any = DEFAULT,
    gtol: Any = DEFAULT,
    x_scale: Any = None,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: Any = None,
    verbose: Any = 0,
    callback: Callback = None,
) -> None:
    """x_scale, tr_solver and tr_options have no effect."""
    n = problem.x0.size
    tolerance = checks.real("at least 0", lambda v: v >= 0)
    given = {
        name: 0.0 if value is None else tolerance(name, value)
        for name, value in (("ftol", ftol), ("xtol", xtol), ("gtol", gtol))
        if value is not DEFAULT
    }
    if len(given) == 3 and max(given.values()) < EPSILON:
        raise ValueError(f"at least one of ftol, xtol and gtol must be above {EPSILON:.2e}")
    problem.wants_digits = any(value < DEFAULT for value in given.values())
    checks.one_of(0, 1, 2)("verbose", int(verbose))
    checks.one_of(None, "exact", "lsmr")("tr_solver", tr_solver)
    if not (x_scale is None or (isinstance(x_scale, str) and x_scale == "jac")):
        scales = np.asarray(x_scale)
        if scales.dtype.kind not in "fiu" or scales.size not in (1, n) or not (scales > 0).all():
            raise ValueError(f"x_scale must be 'jac', or positive for each of {n} parameters")
    if diff_step is not None:
        steps = abs(as_real(diff_step, "diff_step"))
        if steps.shape not in ((), (1,), (n,)) or not np.isfinite(steps).all():
            raise ValueError(f"diff_step must be finite, with one entry or {n}")
        problem.diff_step = steps if steps.all() else None
    problem.sparsity, problem.most_trials = jac_sparsity, read_cap("max_nfev", max_nfev)
    if any(given.values()) or callback is not None or verbose == 2:
        problem.watch = Watch(problem, given, callback, verbose == 2)


def solve(problem: Problem, workers: Any = None) -> tuple[Fit, Dense | Large]:
    """An exception carries the best fit so far."""
    if workers is not None and not callable(workers) and checks.workers("workers", workers) != 1:
        from cgcore._run.processes import Workers  # It is slow to import, and rarely wanted.

        with contextlib.closing(Workers(workers, problem.values.function)) as pool:
            pool.sample = problem.x0, problem.values.first.reshape(problem.values.shape)
            return solve(problem, pool.map)
    problem.mapper = workers if callable(workers) else None
    first, is_dense = None, problem.sparsity is None
    if callable(problem.jac):
        first = problem.read_jacobian(problem.jac(problem.x0.copy()))
        is_dense = isinstance(first, np.ndarray)
    solver = Dense(problem, first) if is_dense else Large(problem, first)
    try:
        return solver.solve(), solver
    except BaseException as error:
        with contextlib.suppress(Exception):
            if math.isfinite((best := solver.best()).cost):
                best.message = f"The fit was ended by {error!r}."
                attach_partial(error, build_result(problem, best))
        raise


def status_of(fit: Fit) -> int:
    if fit.reason is None:
        return -1
    return 3 if fit.message == MET.format("xtol") else STATUS.get(fit.reason, -1)


def build_result(problem: Problem, fit: Fit) -> OptimizeResult:
    """As in SciPy, jac is weighted so that jac' jac is the Gauss-Newton curvature of the loss."""
    x, r, jacobian = fit.x, fit.residuals, fit.jacobian
    gradient = np.full(x.size, np.nan) if jacobian is None else problem.gradient_of(r, jacobian)
    if jacobian is not None and problem.loss.kind is not Kind.LINEAR:
        jacobian = scale_rows(jacobian, problem.loss.model_of(r, problem.counts(r), 0)[0])
    return make_result(
        message=fit.message,
        success=fit.reason in SUCCESSES,
        status=status_of(fit),
        reason=fit.reason,
        fun=r,
        x=x,
        cost=fit.cost,
        jac=jacobian,
        grad=gradient,
        optimality=optimality(problem, x, gradient),
        active_mask=np.where(x <= problem.lower, -1, x >= problem.upper),
        nfev=fit.nfev,
        njev=fit.njev,
    )


def flat_parameters(problem: Problem, fit: Fit) -> list[int]:
    """Return the parameters that are still at their start, and that the model does not feel."""
    still = (fit.x == problem.x0) & (problem.lower < problem.upper)
    if not isinstance(fit.jacobian, np.ndarray) or not fit.cost or not still.any():
        return []
    return [int(j) for j in np.flatnonzero(still) if not fit.jacobian[:, j].any()]
