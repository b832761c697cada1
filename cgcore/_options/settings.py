"""The settings of a run, with every default resolved."""

from typing import Any, NamedTuple

from cgcore._core.iterate import FirstStep
from cgcore._options.memory import Memory
from cgcore._types import Mapper, Vector


class Settings(NamedTuple):
    """Two calls with equal settings take the same steps, however their options were written.

    docs/options.md explains the fields that are options.
    """

    method: str
    preset: str | None
    n: int
    """The variables of all ranks."""
    bounded: bool
    """Some variable, on some rank, has a finite bound."""

    # Termination
    gtol: float
    verifies: bool
    """No tolerance was given, so a success has to be verified."""
    norm: float
    scale_gtol: bool
    ftol: float
    fatol: float
    """A decrease below this does not matter."""
    catol: float
    least_reduction: float
    """L-BFGS-B's ftol, or negative."""
    maxiter: float
    maxfun: float
    maxtime: float

    # The line search
    line_search: str
    c1: float
    c2: float
    exact_opening: bool
    """Whether the search along steepest descent is exact, whatever the regular one."""
    window: int
    maxls: int
    max_step: float
    keeps_near: bool
    """Each variable's move in one iteration is limited by its size."""
    trial_step: str | None
    first_step: FirstStep
    assumed_noise: float
    """Relative to f. At 0, a search trusts f to its last digit."""

    # The direction. A method ignores what it has no option for.
    beta: str
    scaling: str
    restart: str
    restart_every: float
    memory: Memory
    dense: bool
    """A whole matrix takes the place of the pairs."""
    short: bool
    """Two small matrices do, for the default scalcg on few variables."""
    predict: bool
    epsilon: float
    t: float
    variant: int
    step: str
    precond: Any
    learns: bool
    """The preconditioner is to be learnt, and `precond` is None."""
    multigrid: bool
    hess_sparsity: Any

    # The objective
    x_scale: Vector | None
    diff: str | None
    eps: Vector | None
    finite_diff_rel_step: Vector | None
    workers: int | Mapper | None
    inplace: bool
    comm: Any
    threads: int | None

    # Watching, and the result
    hess_inv: str | None
    disp: bool
    return_all: bool
    history: bool
    progress: bool
    checkpoint: str | None
    checkpoint_every: float
