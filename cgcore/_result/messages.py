"""The words for why a run stopped."""

import math
from typing import Any

import numpy as np

from cgcore._core.minimizer.minimizer import Minimizer
from cgcore._result import Reason

NOISY = 1e-13  # of f: more than rounding


def explain(reason: Reason, threshold: float, minimizer: Minimizer) -> str:
    if reason is Reason.GTOL:
        return (
            "Optimization terminated successfully: "
            f"the gradient norm {minimizer.gnorm:.3g} is within gtol, {threshold:.3g}."
        )
    found, termination = minimizer.findings(), minimizer.termination
    f = found["f"]
    norm = f"The gradient norm is {minimizer.gnorm:.3g}, against a gtol of {threshold:.3g}."
    if math.isnan(minimizer.gnorm):
        norm = "The gradient is not known here."
    match reason:
        case Reason.FTOL if termination.ftol <= 0:  # cgcore.compat's test
            return f"Optimization terminated successfully: f has stopped falling. {norm}"
        case Reason.FTOL:
            return (
                "Optimization terminated successfully: the last step promised to change f by "
                f"at most ftol, {termination.ftol:.3g}, times |f|. {norm}"
            )
        case Reason.DECREMENT:
            return (
                "Optimization terminated successfully: the decrease that is left, about "
                f"{found['decrement']:.2g}, is lost in the rounding or noise of f = {f:.9g}. "
                f"The gradient norm is {minimizer.gnorm:.3g}."
            )
        case Reason.MAXITER | Reason.MAXFUN | Reason.MAXTIME:
            cap = reason.name.lower()
            what = {"maxiter": "number of iterations", "maxfun": "number of function evaluations"}
            doubt = " f is falling as if unbounded below." if found["falling"] else ""
            if minimizer.gnorm <= threshold and termination.verifies:
                doubt += " That is small, but x has not been shown to have settled."
            return (
                f"Maximum {what.get(cap, 'time')} reached: {cap}={getattr(termination, cap):.12g}. "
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
                "minimum may lie on the edge of the domain: pass that as bounds to scalcg."
            )
        case Reason.NOT_FINITE:
            culprit = "The gradient" if math.isfinite(f) else "f"
            return (
                f"{culprit} is not finite (NaN or inf) at the starting point, where f = {f:.6g}. "
                "Check the objective, or start from another x0."
            )
    advice = precision_advice(found, termination.verifies)
    return f"Precision loss: {precision_cause(found, f)}. {norm} {advice}"


def precision_cause(found: dict[str, Any], f: float) -> str:
    if found["inexact"]:
        return (
            "the gradient and f disagree, though f could fall by only about "
            f"{found['decrement']:.2g} more from {f:.9g}"
        )
    with np.errstate(over="ignore"):
        single = f != 0 and float(np.float32(f)) == f and not f.is_integer()
    hint = ", which looks like a float32" if single else ""
    if found["noise"] > NOISY * abs(f):
        return f"noise of about {found['noise']:.2g} hides any decrease from f = {f:.9g}{hint}"
    if found["threshold"] < found["difference_error"] < math.inf:
        return (
            f"at f = {f:.6g}, rounding leaves finite differences uncertain by "
            f"{found['difference_error']:.3g}"
        )
    if found["stalled"]:
        return f"neither f = {f:.17g} nor the gradient has fallen for many iterations"
    return f"rounding, noise or a kink hides any decrease from f = {f:.17g}{hint}"


def precision_advice(found: dict[str, Any], verifies: bool) -> str:
    if found["inexact"]:
        return (
            "Tighten the tolerance of any solver inside f, or check the gradient with "
            "scipy.optimize.check_grad."
        )
    remedy = "Compute f more precisely, in float64, and check that it is smooth."
    if found["numerical"] and not found["noise"] > NOISY * abs(found["f"]):
        remedy = "Supply a gradient, or remove any large constant from f."
    if verifies:
        return remedy
    return f"{remedy} Raise gtol, or leave it out to accept the minimum as far as f can tell."
