"""Turns a call's options into checked settings: the defaults, then the preset, then the call."""

import difflib
import functools
import math
from collections.abc import Mapping
from typing import Any, get_args

from cgcore import _checks as check
from cgcore._catalogue import Method, Option
from cgcore._core.line import FirstStep
from cgcore._types import LineSearch, Options
from cgcore._warn import warn

TOLERANCE = check.real("at least 0", lambda v: v >= 0)
FRACTION = check.real("strictly between 0 and 1", lambda v: 0 < v < 1)
CAP = Option(None, check.whole(0, endless=True))
OFF = Option(False, check.flag)
DIFFERENCES = ("2-point", "3-point", "cs")

COMMON = {
    "preset": Option(None, check.one_of("paper")),
    "gtol": Option(1e-5, TOLERANCE),
    "tol": Option(None, TOLERANCE),
    "norm": Option(math.inf, check.real("a norm's order, and not 0", lambda v: v < 0 or v > 0)),
    "scale_gtol": OFF,
    "ftol": Option(0.0, TOLERANCE),
    "maxiter": CAP,
    "maxfun": CAP,
    "maxtime": Option(None, TOLERANCE),
    "line_search": Option(None, check.one_of(*get_args(LineSearch))),
    "c1": Option(None, FRACTION),
    "c2": Option(None, FRACTION),
    "max_step": Option(None, check.real("positive", lambda v: v > 0)),
    "trial_step": Option(None, check.one_of("unit", "previous")),
    "diff": Option(None, check.one_of(*DIFFERENCES)),
    "eps": Option(None, check.steps),
    "finite_diff_rel_step": Option(None, check.steps),
    "workers": Option(None, check.workers),
    "disp": OFF,
    "return_all": OFF,
    "history": OFF,
    "progress": OFF,
    "inplace": OFF,
    "comm": Option(None, check.anything),
}

# What `minimize` hands to every method, and an option that only some have.
FOREIGN = frozenset(("bounds", "constraints", "hess", "hessp", "precond"))

# Settings that only a preset or the facade can change.
PRIVATE = {"first_step": FirstStep.SCALED_TO_X, "flat": 1e-10, "precond": None, "window": 10}


@functools.cache
def tables(method: Method) -> tuple[dict[str, Option], Options]:
    known = {**method.options, **COMMON}
    return known, {**PRIVATE, **{name: option.default for name, option in known.items()}}


def resolve(method: Method, options: Mapping[str, Any]) -> Options:
    known, defaults = tables(method)
    given = {}
    for name, value in options.items():
        option = known.get(name)
        if option is None:
            if value is not None or name not in FOREIGN:
                handle_foreign(method, name, value)
        elif value is not None:
            given[name] = option.check(name, value)
    if "tol" in given:
        given.setdefault("gtol", given["tol"])

    settings = {**defaults, **method.paper, **given} if "preset" in given else defaults | given
    settings["given"] = given.keys()
    settings["line_search"] = search = settings["line_search"] or method.search
    if search in method.refuses:
        raise ValueError(
            f"line_search={search!r} does not suit {method.name}: {method.refuses[search]}"
        )
    if search != method.paper.get("line_search"):  # only a published search is left so frail
        settings["flat"] = PRIVATE["flat"]
    choose_constants(method, settings)
    if settings["max_step"] is not None and given.get("predict"):
        raise ValueError("predict=True cannot keep to max_step; leave predict out")
    return settings


def handle_foreign(method: Method, name: str, value: Any) -> None:
    if name == "bounds":
        check.no_bounds(value)
    elif name == "constraints":
        check.no_constraints(value)
    elif name == "precond":
        raise ValueError(f"precond is for scalcg, cg and hager_zhang, not {method.name}")
    elif name not in FOREIGN:  # a Hessian goes unremarked, since statsmodels always passes one
        (nearest,) = difflib.get_close_matches(name, tables(method)[0], n=1, cutoff=0)
        warn(
            f"Unknown solver option {name!r} of {method.name} is ignored; "
            f"the nearest valid one is {nearest!r}"
        )


def choose_constants(method: Method, settings: Options) -> None:
    """Fill in c1 and c2. A default gives way to a value that the user chose."""
    search, given = settings["line_search"], settings["given"]
    c1, c2 = {"approximate-wolfe": (0.1, 0.9), "exact": (1e-10, 1e-6)}.get(
        search, (1e-4, method.c2 if search == "strong-wolfe" or not settings["preset"] else 0.9)
    )
    c1, c2 = settings["c1"] or c1, settings["c2"] or c2
    if c1 >= c2:
        if "c1" in given and "c2" in given:
            raise ValueError(f"c1 and c2 must satisfy 0 < c1 < c2 < 1, not c1={c1} and c2={c2}")
        c1, c2 = (c1, (1 + c1) / 2) if "c1" in given else (c2 / 2, c2)
    settings["c1"], settings["c2"] = c1, c2
