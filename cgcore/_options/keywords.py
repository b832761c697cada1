"""The options of each method, as editors and type checkers see them."""

from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from cgcore._types import Mapper

LineSearch = Literal["wolfe", "strong-wolfe", "approximate-wolfe", "exact", "nonmonotone"]


class CommonOptions(TypedDict, total=False):
    preset: Literal["paper"] | None
    gtol: float | None
    tol: float | None
    norm: float
    scale_gtol: bool
    ftol: float
    fatol: float | None
    maxiter: float | None
    maxfun: float | None
    maxtime: float | None
    line_search: LineSearch | None
    c1: float | None
    c2: float | None
    max_step: float | None
    trial_step: Literal["unit", "previous"] | None
    x_scale: ArrayLike | None
    diff: Literal["2-point", "3-point", "cs"] | None
    eps: ArrayLike | None
    finite_diff_rel_step: ArrayLike | None
    workers: int | Mapper | None
    threads: int | None
    disp: bool
    return_all: bool
    history: bool
    progress: bool
    inplace: bool
    comm: Any
    checkpoint: str | PathLike[str] | None
    checkpoint_every: float


class PeriodicOptions(CommonOptions, total=False):
    restart_every: int | None


class ScalcgOptions(CommonOptions, total=False):
    scaling: Literal["diagonal", "spectral", "anticipative"]
    restart: Literal["powell", "angle"]
    memory: int | Literal["dense"] | None
    predict: bool
    bounds: Any
    constraints: Any
    catol: float
    hess_sparsity: Any
    hess_inv: Literal["memory", "differences"] | None
    maxcor: int | None
    maxls: int | None
    iprint: int | None
    precond: Any


class ScgOptions(CommonOptions, total=False):
    beta: Literal["perry", "prp", "fr"]
    scaling: Literal["spectral", "anticipative", "none"]
    restart: Literal["angle", "powell"]


class NscgOptions(CommonOptions, total=False):
    epsilon: float
    beta: Literal["perry", "fr"]


class EcgOptions(PeriodicOptions, total=False):
    beta: Literal["hs", "prp"]


class HagerZhangOptions(PeriodicOptions, total=False):
    precond: Any


class CgOptions(HagerZhangOptions, total=False):
    beta: Literal["prp+", "fr", "prp", "fr-prp", "hs", "dy", "dai-liao", "steepest"]
    t: float


class McgOptions(CommonOptions, total=False):
    variant: Literal[2, 1]


class BbOptions(CommonOptions, total=False):
    step: Literal["bb1", "bb2"]


class GbbOptions(BbOptions, total=False):
    window: int
