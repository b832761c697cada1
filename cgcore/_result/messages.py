"""The words for why a run stopped."""

import functools
import math
from typing import Any

import numpy as np

from cgcore._core.minimizer.loop import Minimizer
from cgcore._result import Reason

NOISY = 1e-13  # of f: more than rounding
RUNAWAY = 1e6  # as in verdict.pyx
MOST_NAMED = 8  # variables
LOOSE_BOUND = (
    "without that bound, the minimum would lie less than one standard error beyond it. hess_inv "
    "treats the variable as fixed, so its error is 0 and the others may be far too small. To see "
    "them all, widen the bound"
)
VERIFIED = (
    "Optimization terminated successfully: x was verified, and calls around it found no decrease "
    "that matters."
)
REMEDIES = {  # by the values in recovery.pxd
    1: "the search has failed; restarting from steepest descent",
    2: "comparing the gradient with differences of f",
    4: "measuring the noise of f",
    8: "taking central differences",
    16: "measuring the scale of each variable",
    32: "the method can go no further; measuring the curvature around x",
    64: "the gradient contradicts f; measuring what that has cost",
}


def narrate(remedy: int, nit: int, f: float, found: float) -> None:
    """For disp=True: why the run goes on."""
    veto = f"veto: the verification has found a point that is lower by {found:.3g}"
    print(f"Iteration {nit}, f = {f:.9g}: {REMEDIES.get(remedy, veto)}.")


def undetermined(minimizer: Minimizer, shape: tuple[int, ...]) -> str:
    indices = minimizer.remedies.verification.undetermined_variables()
    if not indices:
        return ""
    names = [
        f"x[{', '.join(map(str, np.unravel_index(i, shape or 1)))}]" for i in indices[:MOST_NAMED]
    ]
    more = f" and {len(indices) - MOST_NAMED} more" if len(indices) > MOST_NAMED else ""
    return (
        f" f does not determine {', '.join(names)}{more}: it is flat along some move of these, as "
        "with a redundant parameter, a plateau or a minimum at infinity."
    )


@functools.lru_cache(maxsize=8)
def tolerance(threshold: float) -> str:
    """Formatting a number takes a twentieth of a small solve, and this one seldom changes."""
    return f"{threshold:.3g}"


def explain(reason: Reason, minimizer: Minimizer, shape: tuple[int, ...]) -> str:
    termination = minimizer.termination
    if reason is Reason.DECREMENT or (reason is Reason.GTOL and termination.verifies):
        return VERIFIED + undetermined(minimizer, shape)
    if reason is Reason.GTOL:
        return (
            f"Optimization terminated successfully: the gradient norm {minimizer.gnorm:.3g} is "
            f"within gtol, {tolerance(minimizer.threshold)}."
        )
    found = minimizer.findings()
    f, norm = found["f"], f"The gradient norm is {minimizer.gnorm:.3g}"
    norm += "." if termination.verifies else f", against a gtol of {minimizer.threshold:.3g}."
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
        case Reason.MAXITER | Reason.MAXFUN | Reason.MAXTIME:
            cap = reason.name.lower()
            what = {"maxiter": "number of iterations", "maxfun": "number of function evaluations"}
            doubt = " f is falling as if unbounded below." if found["falling"] else ""
            if found["verifying"]:
                doubt += " x looked final, but the cap has cut its verification short."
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
    if found["drift"] > RUNAWAY:
        return (
            f"x is running off to infinity, while f only levels off, at {f:.9g}. {norm} Start "
            f"nearer a finite minimum, or bound x.{undetermined(minimizer, shape)}"
        )
    advice = precision_advice(found, termination.verifies)
    return f"Precision loss: {precision_cause(found, f)}. {norm} {advice}"


def precision_cause(found: dict[str, Any], f: float) -> str:
    if found["inexact"]:
        return (
            "the gradient and f disagree, though f could fall by only about "
            f"{found['cost']:.2g} more from {f:.9g}"
        )
    hint = ", which looks like a float32" if found["single"] else ""
    if found["sampled"]:
        hint = ", which differs from call to call at the same x"
    if found["noise"] > NOISY * abs(f):
        return f"noise of about {found['noise']:.2g} hides any decrease from f = {f:.9g}{hint}"
    if 0 < found["threshold"] < found["difference_error"] < math.inf:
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
    if found["sampled"]:
        remedy = "Average more samples, or draw the same ones at every call."
    elif found["numerical"] and not found["noise"] > NOISY * abs(found["f"]):
        remedy = "Supply a gradient, or remove any large constant from f."
    if verifies:
        return remedy
    return f"{remedy} Raise gtol, or leave it out to accept the minimum as far as f can tell."
