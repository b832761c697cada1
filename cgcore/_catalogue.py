"""Each method's options, defaults, published settings and direction rule."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from cgcore import _checks as check
from cgcore._core.line import FirstStep
from cgcore._core.rules.barzilai_borwein import BarzilaiBorwein
from cgcore._core.rules.classical import Classical
from cgcore._core.rules.extended import Extended
from cgcore._core.rules.hager_zhang import HagerZhang
from cgcore._core.rules.hu_storey import HuStorey
from cgcore._core.rules.mcg import Mcg
from cgcore._core.rules.preconditioned import PreconditionedScalcg
from cgcore._core.rules.rule import Rule
from cgcore._core.rules.scalcg import Scalcg
from cgcore._core.rules.spectral import Spectral
from cgcore._types import Options


class Option(NamedTuple):
    default: Any
    check: check.Check


def choice(*choices: object) -> Option:
    """The first is the default."""
    return Option(choices[0], check.one_of(*choices))


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    rule: Callable[[Options, int], Rule]
    """Builds the direction rule from the settings and the global n."""
    options: dict[str, Option]
    paper: Options
    """What preset="paper" changes: options, or the fields below."""
    search: str
    c2: float = 0.9
    """For the Wolfe searches."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """Line searches that make no sense here, with the reason."""
    opening: str | None = None
    """The search along steepest descent, if it is not the regular one."""


def default_memory(n: int) -> int:
    """Up to 30 pairs in a level-1 cache, or 10 in a level-2 cache, or else 3."""
    return max(3, min(10, 20000 // n), min(30, 1000 // n)) if n > 14 else 2 * n + 2


def scalcg_rule(s: Options, n: int) -> Rule:
    kind = Scalcg if s["precond"] is None else PreconditionedScalcg
    # A predicted step replaces the search, so a search that the user shaped is left alone.
    shaped = not s["given"].isdisjoint(("line_search", "c1", "c2")) and "predict" not in s["given"]
    predict = s["predict"] and not shaped and s["max_step"] is None
    return kind(s["scaling"], s["restart"], s["memory"] or default_memory(n), predict)


RESTART_EVERY = Option(None, check.whole(1, endless=True))
PRECOND = Option(None, check.anything)
STEP = choice("bb1", "bb2")

NEEDS_CURVATURE = MappingProxyType(
    {"nonmonotone": "it can only shorten a step, and the direction needs the curvature condition"}
)
TAKES_ANY_STEP = dict.fromkeys(
    ("wolfe", "strong-wolfe", "approximate-wolfe", "exact", "nonmonotone"),
    "it takes its steps without a search; gbb is the same method with one",
)

ANDREI = {
    "line_search": "wolfe",
    "trial_step": "previous",
    "first_step": FirstStep.UNIT_LENGTH,
    "gtol": 1e-6,
    "ftol": 1e-20,
    "flat": 0.0,
}
LIN = {"scale_gtol": True}

SCALCG = Method(
    "scalcg",
    scalcg_rule,
    {
        "scaling": choice("diagonal", "spectral", "anticipative"),
        "restart": choice("powell", "angle"),
        "memory": Option(None, check.whole(1)),
        "predict": Option(True, check.flag),
        "precond": PRECOND,
    },
    paper={**ANDREI, "scaling": "anticipative", "memory": 1, "predict": False},
    search="strong-wolfe",
    refuses=NEEDS_CURVATURE,
)

SCG = Method(
    "scg",
    lambda s, n: Spectral(s["beta"], s["scaling"], s["restart"]),
    {
        "beta": choice("perry", "prp", "fr"),
        "scaling": choice("spectral", "anticipative", "none"),
        "restart": choice("angle", "powell"),
    },
    paper={**ANDREI, "norm": 2.0},
    search="strong-wolfe",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

NSCG = Method(
    "nscg",
    lambda s, n: Spectral(s["beta"], "damped", "angle", s["epsilon"]),
    {
        "epsilon": Option(1.0, check.real("between 0 and 1", lambda v: 0 <= v <= 1)),
        "beta": choice("perry", "fr"),
    },
    paper={
        **ANDREI,
        "beta": "fr",
        "first_step": FirstStep.UNIT_STEP,
        "gtol": 1e-5,
        "norm": 2.0,
        "ftol": 0.0,
    },
    search="strong-wolfe",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

ECG = Method(
    "ecg",
    lambda s, n: Extended(s["beta"], s["restart_every"] or n),
    {"beta": choice("hs", "prp"), "restart_every": RESTART_EVERY},
    paper={"gtol": 5e-5, "norm": 2.0},
    search="exact",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

CG = Method(
    "cg",
    lambda s, n: Classical(s["beta"], s["t"], s["restart_every"], s["preset"] == "paper"),
    {
        "beta": choice("prp+", "fr", "prp", "fr-prp", "hs", "dy", "dai-liao", "steepest"),
        "t": Option(1.0, check.real("finite and at least 0", lambda v: 0 <= v < math.inf)),
        "restart_every": RESTART_EVERY,
        "precond": PRECOND,
    },
    paper=LIN,
    search="strong-wolfe",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

HAGER_ZHANG = Method(
    "hager_zhang",
    lambda s, n: HagerZhang(s["restart_every"]),
    {"restart_every": RESTART_EVERY, "precond": PRECOND},
    paper={"gtol": 1e-6},
    search="approximate-wolfe",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

HU_STOREY = Method(
    "hu_storey",
    lambda s, n: HuStorey(s["restart_every"]),
    {"restart_every": RESTART_EVERY},
    paper=LIN,
    search="strong-wolfe",
)

MCG = Method(
    "mcg",
    lambda s, n: Mcg(s["variant"]),
    {"variant": choice(2, 1)},
    paper={"norm": 2.0, "line_search": "wolfe"},
    search="strong-wolfe",
    opening="exact",
)

BB = Method(
    "bb",
    lambda s, n: BarzilaiBorwein(s["step"], False),
    {"step": STEP},
    paper=LIN,
    search="none",
    refuses=TAKES_ANY_STEP,
)

GBB = Method(
    "gbb",
    lambda s, n: BarzilaiBorwein(s["step"], s["preset"] == "paper"),
    {"step": STEP, "window": Option(10, check.whole(0))},
    paper=LIN,
    search="nonmonotone",
)
