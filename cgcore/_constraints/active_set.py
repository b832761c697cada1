"""The model of a large problem: a limited memory, and a subproblem that is solved in passes.

Each pass of the primal-dual active-set method holds some limits and solves for the step. It then
holds every limit that the step has crossed, and lets go of those that pull. From the limits of the
last step, one or two passes are usual. They may cycle, and then an interior-point method steps in.
"""

import math
from typing import Any

import numpy as np

from cgcore._constraints.curvature import Curvature
from cgcore._constraints.forms import row_norms
from cgcore._constraints.interior import solve_from_inside
from cgcore._constraints.schur import rows_of
from cgcore._constraints.subproblem import SOFTNESS, Subproblem
from cgcore._types import Vector

MOST_PASSES = 12
INEXACT = 0.1  # A pass is good enough if it errs by this share of its step, in the norm of B.


class Limited:
    def __init__(self, sizes: Vector, unit: float, is_exact: bool) -> None:
        """`unit` is about how much f changes over the sizes of the variables. If `is_exact`, no
        step may cross a limit."""
        self.curvature = Curvature(sizes, unit / math.sqrt(len(sizes)))
        self.share = 0 if is_exact else INEXACT

    def multiply(self, v: Vector) -> Vector:
        return self.curvature.multiply(v)

    def diagonal(self) -> Vector:
        return self.curvature.diagonal()

    def learn(self, s: Vector, y: Vector, is_held: Any) -> None:
        """The slopes of held variables would inflate the diagonal."""
        self.curvature.learn(s, y * ~is_held)

    def solve(self, subproblem: Subproblem, last: Vector) -> tuple[Vector, Vector] | None:
        roots = self.diagonal() ** -0.5
        norms = np.concatenate([row_norms(subproblem.J, roots), roots])
        answer = self.passes(subproblem, norms, last, MOST_PASSES)
        if answer is None:
            inside = solve_from_inside(subproblem, self.curvature, norms)
            answer = self.passes(subproblem, norms, inside[1], 3) or inside
        return answer if np.isfinite(answer[0]).all() and np.isfinite(answer[1]).all() else None

    def passes(
        self, subproblem: Subproblem, norms: Vector, last: Vector, most: int
    ) -> tuple[Vector, Vector] | None:
        """`norms` are the lengths of the rows, in the metric of the inverse of D."""
        g, J, lower, upper = subproblem
        m, is_equality, counts = J.shape[0], lower == upper, norms > 0
        h, per_norm = norms[m:] ** 2, np.where(counts, 1 / norms, 0)
        floor = SOFTNESS**2 * (g * h) @ g
        violated = subproblem.missed(0) * per_norm
        violation = violated @ violated
        sides = np.where(is_equality, 1, np.sign(last)) * counts
        for _ in range(most):
            targets, is_free = subproblem.targets(sides), sides[m:] == 0
            active, moved = np.flatnonzero(sides[:m]), targets[m:]
            A, y = rows_of(J, active), last[active]
            system = self.curvature.system(A, SOFTNESS * norms[active] ** 2, h * is_free)
            pull = g + self.multiply(moved) if moved.any() else g
            d, change = system(A.T @ y - pull, targets[active] - A @ moved)
            d, y = d + moved, y + change
            Bd, reached = self.multiply(d), subproblem.apply(d)
            forces = np.zeros(len(sides))
            forces[active], forces[m:] = y, (g + Bd - A.T @ y) * ~is_free
            pulls = (sides * forces < 0) & ~is_equality
            crossed = subproblem.missed(reached) * per_norm * (sides == 0)
            errors = np.where(pulls, forces * norms, crossed)
            forces[pulls] = 0
            error, length = errors @ errors, float(d @ Bd)
            # A long step may cross new limits slightly, but must mend what is violated already.
            is_close = error <= self.share**2 * length and crossed @ violated <= violation / 2
            if error <= floor or (is_close and self.descends(subproblem, d, forces, length)):
                return d, forces
            sides = np.where(crossed > 0, np.where(reached < lower, 1, -1), sides * ~pulls)
        return None

    def descends(self, subproblem: Subproblem, d: Vector, forces: Vector, length: float) -> bool:
        """Return whether the step still lowers the merit function once the bounds have cut it."""
        m = subproblem.J.shape[0]
        inside = d.clip(subproblem.lower[m:], subproblem.upper[m:])
        worse = subproblem.missed(subproblem.apply(inside)) - subproblem.missed(0)
        change = subproblem.g @ inside + 2 * abs(forces) @ np.maximum(worse, worse / 2)
        return bool(change < -length / 2)
