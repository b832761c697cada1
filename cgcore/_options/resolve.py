"""Turns a call's options into checked settings: the defaults, then the preset, then the call."""

import functools
import math
from collections.abc import Mapping
from typing import Any, get_args

from cgcore._core.iterate import FirstStep
from cgcore._core.linalg.space import SMALL
from cgcore._options import checks as check
from cgcore._options.catalogue import SCALCG, Method, Option
from cgcore._options.keywords import LineSearch
from cgcore._options.memory import fixed_memory
from cgcore._options.settings import Settings
from cgcore._warn import warn

TOLERANCE = check.real("a number", lambda v: not math.isnan(v))  # below 0, it never stops a run
FRACTION = check.real("strictly between 0 and 1, like both 'c1' and 'c2'", lambda v: 0 < v < 1)
CAP = Option(None, check.cap)
OFF = Option(False, check.flag)
DIFFERENCES = ("2-point", "3-point", "cs")

COMMON = {
    "preset": Option(None, check.one_of("paper")),
    "gtol": Option(None, TOLERANCE),
    "tol": Option(None, TOLERANCE),
    "norm": Option(math.inf, check.real("a norm's order, and not 0", lambda v: v < 0 or v > 0)),
    "scale_gtol": OFF,
    "ftol": Option(0.0, TOLERANCE),
    "fatol": Option(None, check.real("finite and at least 0", lambda v: 0 <= v < math.inf)),
    "maxiter": CAP,
    "maxfun": CAP,
    "maxtime": Option(None, check.real("at least 0", lambda v: v >= 0)),
    "line_search": Option(None, check.one_of(*get_args(LineSearch))),
    "c1": Option(None, FRACTION),
    "c2": Option(None, FRACTION),
    "max_step": Option(None, check.real("positive", lambda v: v > 0)),
    "trial_step": Option(None, check.one_of("unit", "previous")),
    "x_scale": Option(None, check.positive),
    "diff": Option(None, check.one_of(*DIFFERENCES)),
    "eps": Option(None, check.steps),
    "finite_diff_rel_step": Option(None, check.steps),
    "workers": Option(None, check.workers),
    "threads": Option(None, check.whole(1)),
    "disp": OFF,
    "return_all": OFF,
    "history": OFF,
    "progress": OFF,
    "inplace": OFF,
    "checkpoint": Option(None, check.path),
    "checkpoint_every": Option(60.0, check.real("at least 0", lambda v: v >= 0)),
    "comm": Option(None, check.anything),
}

# What `minimize` hands to every method, and an option that only some have.
FOREIGN = frozenset(("bounds", "constraints", "hess", "hessp", "precond", "hess_sparsity"))

# Where neither the call, the preset nor the method has a value.
FALLBACKS: dict[str, Any] = {
    **dict.fromkeys(Settings._fields),
    **dict.fromkeys(("maxfun", "maxtime", "max_step"), math.inf),
    "first_step": FirstStep.SCALED_TO_X,
    "assumed_noise": 1e-10,
    "gtol": 1e-5,
    "fatol": 0.0,
    "least_reduction": -1.0,
    "maxls": 100,
    "window": 10,
    "restart_every": 0,
}
PUBLISHED: dict[str, Any] = {"first_step": FirstStep.AT_LEAST_UNIT}  # unless a paper differs
MOST_TRIALS = 10**6
MOST_BY_GRADIENTS, MOST_BY_VALUES = 5000, 1000  # variables, for a differenced Hessian
MOST_DENSE = 10_000  # variables: 800 MB
NEAR = 0.7  # the likeness from which an unknown option may be a slip of the pen
SEARCH_CONSTANTS = {"approximate-wolfe": (0.1, 0.9), "exact": (1e-10, 1e-6)}


@functools.cache
def known_options(method: Method) -> dict[str, Option]:
    return {**method.options, **COMMON}


@functools.cache
def defaults(method: Method) -> dict[str, Any]:
    own = {name: o.default for name, o in known_options(method).items() if o.default is not None}
    fixed = {"method": method.name, "line_search": method.search}
    return FALLBACKS | own | fixed


def resolve(method: Method, options: Mapping[str, Any], n: int, bounded: bool) -> Settings:
    """n counts the variables of all ranks."""
    given = check_options(method, options)
    given.pop("bounds", None)  # read_bounds has judged them
    given.pop("iprint", None)
    given.pop("constraints", None)
    if "maxcor" in given and given.setdefault("memory", given["maxcor"]) != given.pop("maxcor"):
        raise ValueError("maxcor is another spelling of memory, but their values differ")
    if "tol" in given:
        given.setdefault("gtol", given.pop("tol"))
    s = defaults(method) | (PUBLISHED | method.paper | given if "preset" in given else given)

    search = s["line_search"]
    if search in method.refuses:
        raise ValueError(
            f"line_search={search!r} does not suit {method.name}: {method.refuses[search]}"
        )
    if search != method.paper.get("line_search"):  # only a published search is left so frail
        s["assumed_noise"] = FALLBACKS["assumed_noise"]
    s["c1"], s["c2"] = search_constants(method, s, given)
    s["verifies"] = "gtol" not in given and "preset" not in given
    s["keeps_near"] = "preset" not in given and given.get("line_search") != "exact"
    s["exact_opening"] = method.exact_opening and "line_search" not in given
    s["n"], s["bounded"], s["learns"] = n, bounded, learns(method, s)
    s["multigrid"] = s["learns"] and s["precond"] == "multigrid"
    s["dense"] = s["memory"] == "dense"
    if s["dense"]:
        check_dense(s)
        s["memory"] = 1
    s["short"] = method is SCALCG and n <= SMALL and not asks_for_pairs(s, given)
    if s["learns"]:
        s["precond"] = None
    s["predict"] = bool(s["predict"]) and may_predict(given) and not bounded
    s["memory"] = fixed_memory(s["memory"]) if s["memory"] else method.memory(n, bounded)
    s["maxls"] = min(s["maxls"], MOST_TRIALS)
    if s["hess_inv"] is not None and s["comm"] is not None:
        raise ValueError("hess_inv cannot be used with comm: no rank holds the whole matrix")
    check_hessian_size(s["hess_inv"], n, by_values=False)
    if s["maxiter"] is None:
        s["maxiter"] = max(1000, 200 * n)
    if method.restarts_after_n:
        s["restart_every"] = s["restart_every"] or n
    return Settings._make(s.values())


def asks_for_pairs(s: dict[str, Any], given: dict[str, Any]) -> bool:
    """Whether some option is about the pairs, or cannot work with a whole matrix."""
    is_default = all(
        s[name] == defaults(SCALCG)[name] for name in ("scaling", "restart", "predict")
    )
    others = "preset", "memory", "precond", "hess_sparsity", "comm"
    return not (is_default and given.keys().isdisjoint(others))


def check_options(method: Method, options: Mapping[str, Any]) -> dict[str, Any]:
    known, given = known_options(method), {}
    for name, value in options.items():
        option = known.get(name)
        if option is None:
            if value is not None or name not in FOREIGN:
                handle_foreign(method, name, value)
        elif value is not None:
            given[name] = option.check(name, value)
    return given


def check_hessian_size(hess_inv: str | None, n: int, by_values: bool) -> None:
    most = MOST_BY_VALUES if by_values else MOST_BY_GRADIENTS
    if hess_inv == "differences" and n > most:
        raise ValueError(
            f"hess_inv='differences' builds an n x n matrix, and takes at most {most} variables "
            f"{'without' if by_values else 'with'} a gradient, not {n}; use hess_inv='memory'"
        )


def check_dense(s: dict[str, Any]) -> None:
    if s["comm"] is not None:
        raise ValueError("memory='dense' cannot be used with comm: no rank holds the whole matrix")
    if s["learns"] or s["precond"] is not None:
        raise ValueError("memory='dense' cannot be used with a precond or with hess_sparsity")
    if s["n"] > MOST_DENSE:
        raise ValueError(
            f"memory='dense' keeps an n x n matrix, and takes at most {MOST_DENSE} variables, not "
            f"{s['n']}; leave memory out"
        )


def learns(method: Method, s: dict[str, Any]) -> bool:
    precond = s["precond"]
    if not isinstance(precond, str):
        if s["hess_sparsity"] is None:
            return False
        if precond is not None:
            raise ValueError(
                "hess_sparsity is for learning a preconditioner, but precond gives one"
            )
    elif precond not in ("auto", "multigrid"):
        raise ValueError(
            f"precond must be 'auto', 'multigrid', a diagonal, a matrix or a callable; "
            f"not {precond!r}"
        )
    if "hess_sparsity" not in method.options:
        raise ValueError(f"precond={precond!r} is for scalcg, not {method.name}")
    if s["comm"] is not None:
        raise ValueError(
            "precond='multigrid', precond='auto' and hess_sparsity cannot be used with comm: "
            "no rank holds the whole Hessian. Pass a precond of your own."
        )
    return True


def may_predict(given: dict[str, Any]) -> bool:
    """A predicted step replaces the search, so a search that the user shaped is left alone."""
    if "max_step" in given and given.get("predict"):
        raise ValueError("predict=True cannot keep to max_step; leave predict out")
    return "predict" in given or given.keys().isdisjoint(("line_search", "c1", "c2", "max_step"))


def handle_foreign(method: Method, name: str, value: Any) -> None:
    if name == "constraints":
        check.no_constraints(name, value)
    elif name == "precond":
        raise ValueError(f"precond is for scalcg, cg and hager_zhang, not {method.name}")
    elif name == "hess_sparsity":
        raise ValueError(f"hess_sparsity is for scalcg, not {method.name}")
    elif name not in FOREIGN:  # a Hessian goes unremarked, since statsmodels always passes one
        import difflib  # slow to import

        near = difflib.get_close_matches(name, known_options(method), n=1, cutoff=NEAR)
        hint = f"; the nearest valid one is {near[0]!r}" if near else ""
        warn(f"Unknown solver option {name!r} of {method.name} is ignored{hint}")


def search_constants(
    method: Method, s: dict[str, Any], given: dict[str, Any]
) -> tuple[float, float]:
    """c1 and c2. A default gives way to a value that the user chose."""
    search = s["line_search"]
    c2 = method.c2 if search == "strong-wolfe" or not s["preset"] else 0.9
    c1, c2 = SEARCH_CONSTANTS.get(search, (1e-4, c2))
    c1, c2 = given.get("c1", c1), given.get("c2", c2)
    if c1 < c2:
        return c1, c2
    if "c1" in given and "c2" in given:
        raise ValueError(f"'c1' and 'c2' must satisfy 0 < c1 < c2 < 1, not c1={c1} and c2={c2}")
    return (c1, (1 + c1) / 2) if "c1" in given else (c2 / 2, c2)
