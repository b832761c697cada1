"""Each method's options, defaults, published settings and direction."""

import functools
import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple

from cgcore._core.directions.direction import Direction
from cgcore._core.directions.scalcg import Scalcg
from cgcore._core.directions.short import Short
from cgcore._core.iterate import FirstStep
from cgcore._options import checks as check
from cgcore._options.memory import Memory, default_memory, memory_as_lbfgsb
from cgcore._options.settings import Settings


class Option(NamedTuple):
    default: Any
    check: check.Check


def choice(*choices: object) -> Option:
    """The first is the default."""
    return Option(choices[0], check.one_of(*choices))


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    direction: Callable[[Settings], Direction]
    options: dict[str, Option]
    paper: dict[str, Any]
    """What preset="paper" changes: any of the settings."""
    search: str
    c2: float = 0.9
    """For the Wolfe searches."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """Line searches that make no sense here, with the reason."""
    exact_opening: bool = False
    """Whether its own search along steepest descent is exact."""
    restarts_after_n: bool = False
    memory: Callable[[int, bool], Memory] = default_memory
    """Unless one is given: for n variables, with bounds or without."""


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
    "assumed_noise": 0.0,
}
LIN = {"scale_gtol": True}


@functools.cache
def load(direction: str) -> Any:
    """The module of a direction. Only the default's is imported with the package."""
    return importlib.import_module(f"cgcore._core.directions.{direction}")


def scalcg_direction(s: Settings) -> Direction:
    options = s.scaling, s.restart, s.memory, s.predict
    if s.learns:
        from cgcore._core.directions.learning import Learning
        from cgcore._sparse.factorisation import Factoriser
        from cgcore._sparse.learner import Learner
        from cgcore._sparse.multigrid import Multigrid, import_pyamg

        if s.multigrid:
            import_pyamg()
        method = Multigrid if s.multigrid else Factoriser
        return Learning(Learner(s.hess_sparsity, s.n, method, s.maxtime), *options)
    if s.dense:
        dense: Direction = load("dense").Dense()
        return dense
    return Short() if s.short else Scalcg(*options)


SCALCG = Method(
    "scalcg",
    scalcg_direction,
    {
        "scaling": choice("diagonal", "spectral", "anticipative"),
        "restart": choice("powell", "angle"),
        "memory": Option(None, check.memory),
        "predict": Option(True, check.flag),
        "bounds": Option(None, check.anything),
        "constraints": Option(None, check.no_constraints),
        "catol": Option(1e-6, check.real("positive", lambda v: v > 0)),
        "precond": PRECOND,
        "hess_sparsity": Option(None, check.anything),
        "hess_inv": Option(None, check.one_of("memory", "differences")),
        "maxcor": Option(None, check.whole(1)),
        "maxls": Option(None, check.whole(1, endless=True)),
        "iprint": Option(None, check.real("a number", math.isfinite)),
    },
    paper={**ANDREI, "scaling": "anticipative", "memory": 1, "predict": False},
    search="strong-wolfe",
    refuses=NEEDS_CURVATURE,
)

# What cgcore.compat runs.
SCALCG_AS_LBFGSB = replace(
    SCALCG,
    options=SCALCG.options | {"least_reduction": Option(None, check.anything)},
    memory=memory_as_lbfgsb,
)

SCG = Method(
    "scg",
    lambda s: load("classical").Spectral(s.beta, s.scaling, s.restart),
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
    lambda s: load("classical").Spectral(s.beta, "damped", "angle", s.epsilon),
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
    lambda s: load("classical").Extended(s.beta, s.restart_every),
    {"beta": choice("hs", "prp"), "restart_every": RESTART_EVERY},
    paper={"gtol": 5e-5, "norm": 2.0},
    search="exact",
    restarts_after_n=True,
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

CG = Method(
    "cg",
    lambda s: load("classical").Classical(s.beta, s.t, s.restart_every, s.preset == "paper"),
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
    lambda s: load("classical").HagerZhang(s.restart_every),
    {"restart_every": RESTART_EVERY, "precond": PRECOND},
    paper={"gtol": 1e-6},
    search="approximate-wolfe",
    c2=0.1,
    refuses=NEEDS_CURVATURE,
)

HU_STOREY = Method(
    "hu_storey",
    lambda s: load("mcg").HuStorey(s.restart_every),
    {"restart_every": RESTART_EVERY},
    paper=LIN,
    search="strong-wolfe",
)

MCG = Method(
    "mcg",
    lambda s: load("mcg").Mcg(s.variant),
    {"variant": choice(2, 1)},
    paper={"norm": 2.0, "line_search": "wolfe"},
    search="strong-wolfe",
    exact_opening=True,
)

BB = Method(
    "bb",
    lambda s: load("classical").BarzilaiBorwein(s.step, False),
    {"step": STEP},
    paper=LIN,
    search="none",
    refuses=TAKES_ANY_STEP,
)

GBB = Method(
    "gbb",
    lambda s: load("classical").BarzilaiBorwein(s.step, s.preset == "paper"),
    {"step": STEP, "window": Option(10, check.whole(0))},
    paper=LIN,
    search="nonmonotone",
)
