"""The result of a run, and the words for why it stopped."""

import enum
import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._core.driver import Driver
from cgcore._types import make_result
from cgcore._warn import warn


class Reason(enum.Enum):
    """Why a run stopped: ``result.reason``, which is finer than ``result.status``.

    Attributes
    ----------
    GTOL, FTOL
        A stopping test holds at the returned point. Status 0, the only successes.
    MAXITER, MAXFUN, MAXTIME
        A cap was reached. Status 1.
    PRECISION
        Rounding or noise hides any further decrease. Status 2.
    BAD_GRADIENT
        The gradient does not match differences of f. Status 2.
    UNBOUNDED
        f seems to fall without end. Status 2.
    NOT_FINITE
        f or its gradient is NaN or infinite at the start, or just downhill. Status 3.
    CALLBACK
        The callback raised `StopIteration`. Status 99.
    """

    GTOL = 1
    FTOL = 2
    MAXITER = 3
    MAXFUN = 4
    MAXTIME = 5
    PRECISION = 6
    BAD_GRADIENT = 7
    UNBOUNDED = 8
    NOT_FINITE = 9
    CALLBACK = 10


REASONS = {reason.value: reason for reason in Reason}
STATUS = {1: 0, 2: 0, 3: 1, 4: 1, 5: 1, 6: 2, 7: 2, 8: 2, 9: 3, 10: 99}  # as in SciPy's CG


def build_result(driver: Driver) -> OptimizeResult:
    machine = driver.machine
    found = machine.findings()
    if found["reason"] not in REASONS:
        raise RuntimeError("there is no result: an exception ended the run; call reset()")
    reason, status = REASONS[found["reason"]], STATUS[found["reason"]]
    x, gradient = driver.solution()
    return make_result(
        message=explain(reason, found, driver),
        success=status == 0,
        status=status,
        reason=reason,
        fun=found["f"],
        x=x,
        jac=gradient,
        nit=machine.nit,
        nfev=machine.nfev,
        njev=machine.njev,
        nrestart=found["nrestart"],
    )


def explain(reason: Reason, found: dict[str, Any], driver: Driver) -> str:
    machine, f, threshold = driver.machine, found["f"], found["threshold"]
    stopping = machine.stopping
    if reason is Reason.GTOL:
        return (
            "Optimization terminated successfully: "
            f"the gradient norm {machine.gnorm:.3g} is within gtol, {threshold:.3g}."
        )
    norm = f"The gradient norm is {machine.gnorm:.3g}, against a gtol of {threshold:.3g}."
    if math.isnan(machine.gnorm):
        norm = "The gradient is not known here."
    match reason:
        case Reason.FTOL:
            return (
                "Optimization terminated successfully: the last step promised to change f by "
                f"at most ftol, {stopping.ftol:.3g}, times |f|. {norm}"
            )
        case Reason.MAXITER | Reason.MAXFUN | Reason.MAXTIME:
            cap = reason.name.lower()
            what = {"maxiter": "number of iterations", "maxfun": "number of function evaluations"}
            doubt = " f is falling as if unbounded below." if found["falling"] else ""
            return (
                f"Maximum {what.get(cap, 'time')} reached: {cap}={getattr(stopping, cap):.12g}. "
                f"{norm}{doubt} Raise {cap}, or go on from result.x."
            )
        case Reason.CALLBACK:
            return f"`callback` raised `StopIteration`. {norm}"
        case Reason.UNBOUNDED:
            return (
                f"f seems unbounded below: it fell from {found['start_f']:.6g} to {f:.6g} without "
                f"levelling off. {norm} Check the sign of f, add a penalty, or start nearer a "
                "local minimum."
            )
        case Reason.BAD_GRADIENT:
            return (
                "The gradient does not match f: along the steepest descent it gives a slope of "
                f"{found['claimed_slope']:.6g}, but differences of f give "
                f"{found['observed_slope']:.6g}. {norm} Check it with scipy.optimize.check_grad, "
                "and check that f is smooth here."
            )
        case Reason.NOT_FINITE if found["blocked"]:
            return (
                f"f is not finite just downhill of the best point, where f = {f:.6g}. {norm} The "
                "minimum may lie on the edge of the domain: transform the variables."
            )
        case Reason.NOT_FINITE:
            culprit = "The gradient" if math.isfinite(f) else "f"
            return (
                f"{culprit} is not finite (NaN or inf) at the starting point, where f = {f:.6g}. "
                "Check the objective, or start from another x0."
            )
    return f"Precision loss: {precision_cause(found, f)}. {norm} {precision_advice(found)}"


def precision_cause(found: dict[str, Any], f: float) -> str:
    if found["difference_error"] > found["threshold"]:
        return (
            f"at f = {f:.6g}, rounding leaves finite differences uncertain by "
            f"{found['difference_error']:.3g}"
        )
    if found["stalled"]:
        return f"neither f = {f:.17g} nor the gradient has fallen for many iterations"
    with np.errstate(over="ignore"):
        single = f != 0 and float(np.float32(f)) == f and not f.is_integer()
    hint = ", which looks like a float32" if single else ""
    return f"rounding or noise hides any decrease from f = {f:.17g}{hint}"


def precision_advice(found: dict[str, Any]) -> str:
    if found["numerical"]:
        return "Supply a gradient, remove any large constant from f, or raise gtol."
    return "Raise gtol, compute in float64, or rescale the variables."


def display(result: OptimizeResult) -> None:
    """What SciPy's CG does for disp=True."""
    if result.success:
        print(result.message)
    else:
        warn(result.message)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit:d}")
    print(f"         Function evaluations: {result.nfev:d}")
    print(f"         Gradient evaluations: {result.njev:d}")
