"""An ASE optimiser, in place of `ase.optimize.BFGS`. It needs the extra ``ase``."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cgcore._load import import_extra
from cgcore._solver import Solver
from cgcore._types import Vector

if TYPE_CHECKING:
    Optimizer: Any
else:
    Optimizer = import_extra("ase.optimize.optimize", "ase", "cgcore.ase").Optimizer

__all__ = ["Scalcg"]

# The first step assumes this curvature, in eV per square angstrom, which is that of a stiff bond.
STIFFNESS = 40.0


class Scalcg(Optimizer):  # type: ignore[misc]
    """Relax atoms by `cgcore.scalcg`. Each step is one call of the calculator.

    Like BFGS it reads only the forces, so they need not be the gradient of the energy.

    Parameters
    ----------
    atoms : Atoms or filter
        With a calculator that gives the forces. An elastic band will do too.
    restart : None
        Not supported: start again from the last image of the trajectory.
    logfile, trajectory : optional
        As for any ASE optimiser.
    maxstep : float, default 0.2
        The farthest that an atom moves in one step, in angstroms.
    **kwargs
        As for any ASE optimiser.
    """

    def __init__(
        self,
        atoms: Any,
        restart: None = None,
        logfile: Any = "-",
        trajectory: Any = None,
        *,
        maxstep: float | None = None,
        **kwargs: Any,
    ) -> None:
        if restart is not None:
            raise ValueError("restart is not supported: go on from the trajectory's last image")
        self.maxstep = 0.2 if maxstep is None else maxstep
        if not self.maxstep > 0:
            raise ValueError(f"maxstep must be positive, not {maxstep!r}")
        self._solver: Solver | None = None
        self._origin = self._left = np.empty(0)
        """The positions that the solver's variables start from, and those of the last step."""
        self._last = self._origin, self._origin, 0.0
        """The positions and the gradient of the last call, and the work up to there."""
        super().__init__(atoms, restart=None, logfile=logfile, trajectory=trajectory, **kwargs)

    def todict(self) -> dict[str, Any]:
        """Return the settings that a trajectory records."""
        return {**super().todict(), "maxstep": self.maxstep}

    def step(self) -> None:
        """Tell the solver the forces, and move the atoms to its next point."""
        x, g = self.optimizable.get_x(), self.optimizable.get_gradient()
        if self._solver is not None and np.array_equal(x, self._left):
            last_x, last_g, work = self._last
            self._tell(self._solver, x, g, work + (g + last_g) @ (x - last_x) / 2)
        if self._solver is None or self._solver.done or not np.array_equal(x, self._left):
            self._solver = self._begin(x, g)
        if not self._solver.done:
            move = self._origin + self._solver.ask() - x
            longest = self.optimizable.gradient_norm(move)
            self.optimizable.set_x(x + move * min(1, self.maxstep / (longest or 1)))
            # After a failed search, the solver's next point may lie far from its last trial.
            is_cut = longest > self.maxstep * (1 + 1e-9)
            self._left = np.empty(0) if is_cut else self.optimizable.get_x()

    def _begin(self, x: Vector, g: Vector) -> Solver:
        """The variables are displacements, so that the place of the origin does not matter."""
        self._origin = x.copy()
        limit = self.maxstep / math.sqrt(3)  # of a coordinate
        solver = Solver(np.zeros_like(x), gtol=0, maxiter=math.inf, max_step=limit)
        solver.ask()
        self._tell(
            solver, x, g, float(g @ g) / (2 * STIFFNESS)
        )  # A first step aims at a value of 0.
        return solver

    def _tell(self, solver: Solver, x: Vector, g: Vector, work: float) -> None:
        """The work of the forces along the path, by the trapezoid rule, stands for the energy."""
        self._last = x.copy(), g.copy(), work
        solver.tell(work, g)
