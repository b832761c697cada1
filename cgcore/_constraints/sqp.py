"""Sequential quadratic programming, for a problem whose Jacobian is small enough to be dense.

Every finite limit of a row or a variable is one inequality, slack >= 0, so an equality is two. The
method vouches for a point only in the plain case: its step promises nothing, and the measured
curvature in the null space of the active rows is positive and agrees. In any other case it ends
without a reason, and the augmented Lagrangian goes on with the minimizer.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore._constraints import tangent
from cgcore._constraints.problem import ROUNDING, Point, Problem
from cgcore._constraints.quadratic import solve_subproblem, update
from cgcore._result import Reason
from cgcore._types import Vector

MOST_VARIABLES, MOST_ROWS = 120, 1000  # The time of a dense subproblem grows as their cube.
# A point is proposed once its step promises the first share of f, and accepted if the measured
# curvature promises under the second.
PROPOSED, MATTERS = 1e-8, 2e-7
VANISHED = 1e-10  # f is taken to be no smaller than this share of its variation.
CLOSE = 1e-7  # A row is met once a move of this share of the sizes would meet it.
MARGIN = 1e-9
WEAK = 1e-7  # A multiplier is taken for 0 if its force is under this share of the variation.
CURVED = 1e-7  # A curvature is positive from this share of the variation on.
LONGEST = 2  # A step moves no variable by more than so many times its size.
SUFFICIENT, MEMORY, MOST_TRIALS = 1e-4, 3, 12  # These set the nonmonotone search.
MOST_VETOES, POLISHING = 4, 20
# A derivative is wrong if it misses the second share of the variation over a step of the first.
CHECK_STEP, WRONG = 1e-4, 1e-2
PATIENCE, PATIENCE_EACH = 100, 5  # It takes so many steps at most, and more for each variable.
# The linearised rows conflict if a step leaves this share of the violation. That may happen so
# many times.
CONFLICT, MOST_CONFLICTS = 1e-2, 8

VERIFIED = (
    "Optimization terminated successfully: x was verified, and no feasible step promises a "
    "decrease that matters."
)
MISMATCH = "{} does not match differences of its function. Check it, or leave it out."
WITHIN_GTOL = "Optimization terminated successfully: the Lagrangian's gradient is within gtol."


def suits(start: Point) -> bool:
    is_small = len(start.x) <= MOST_VARIABLES and len(start.c) <= MOST_ROWS
    return is_small and not hasattr(start.J, "matvec")


def dense(J: Any) -> Vector:
    matrix: Vector = J if isinstance(J, np.ndarray) else J.toarray()
    return matrix


class Sqp:
    def __init__(
        self, problem: Problem, start: Point, watch: Callable[[Point, float], None]
    ) -> None:
        self.problem, self.watch, self.message, self.blamed = problem, watch, "", ""
        lower, upper = problem.box
        limits = np.concatenate([problem.lower, lower, -problem.upper, -upper])
        self.kept = np.flatnonzero(np.isfinite(limits))
        self.limits, self.half = limits[self.kept], len(limits) // 2
        self.proposal: tuple[Point, Vector] | None = None
        """The augmented Lagrangian goes on from this point, with these multipliers."""
        self.identity = np.eye(problem.n)
        # The steps aim a little inside the rows that have to be kept, so that rounding keeps them.
        margins = np.zeros(self.half)
        if problem.keeping:
            pairs = zip(problem.blocks, problem.rows, strict=True)
            kept = np.concatenate([np.broadcast_to(block.kept, rows) for block, rows in pairs])
            margins[: len(kept)] = MARGIN * kept * (abs(start.J) @ problem.sizes)
        self.limits += np.tile(margins, 2)[self.kept]
        self.move_to(start)
        self.restart()

    def slack_at(self, point: Point) -> Vector:
        slack: Vector = np.concatenate([point.c, point.x, -point.c, -point.x])[self.kept]
        return slack - self.limits

    def rows_at(self, point: Point) -> Vector:
        J = dense(point.J)
        return np.vstack([J, self.identity, -J, -self.identity])[self.kept]

    def move_to(self, point: Point) -> None:
        self.point, self.slack, self.A = point, self.slack_at(point), self.rows_at(point)
        self.sizes = np.maximum(self.problem.sizes, abs(point.x))

    def restart(self) -> None:
        unit = float(np.linalg.norm(self.point.g * self.sizes)) or abs(self.point.f) or 1.0
        self.B, self.is_fresh = np.diag(unit / self.sizes**2), True
        self.forces = self.weights = np.zeros(len(self.kept))
        self.history: list[tuple[float, Vector]] = []

    def net_forces(self) -> Vector:
        """Return those of the rows and then the variables. Each is positive on a lower limit."""
        both = np.zeros(2 * self.half)
        both[self.kept] = self.forces
        return both[: self.half] - both[self.half :]

    @property
    def multipliers(self) -> Vector:
        """They have the augmented Lagrangian's sign."""
        return -self.net_forces()[: len(self.point.c)]

    def variation(self) -> float:
        """Return about how much f changes over the sizes of the variables."""
        slopes, curvatures = abs(self.point.g) * self.sizes, self.B.diagonal() * self.sizes**2
        return float(max(slopes.max(), curvatures.max()))

    def amount(self, share: float) -> float:
        """Return the least decrease that matters, at this share of f."""
        variation = self.variation()
        size = min(max(abs(self.point.f), VANISHED * variation), variation)
        return max(share * size, self.problem.settings.fatol * share / (20 * MATTERS))

    def is_feasible(self) -> bool:
        close = CLOSE * (abs(self.A) @ self.sizes)
        return self.problem.is_feasible(self.point) and bool((-self.slack <= close).all())

    def run(self) -> Reason | None:
        settings, vetoes, conflicts, proposals = self.problem.settings, 0, 0, 0
        for _ in range(PATIENCE + PATIENCE_EACH * self.problem.n):
            answer = solve_subproblem(self.B, self.point.g, self.A, self.slack, self.forces)
            if answer is not None:
                d, self.forces = answer
                # The two sides of an equality may press against each other, to no effect.
                net = self.net_forces()
                self.forces = np.maximum(np.concatenate([net, -net])[self.kept], 0)
                missed = np.maximum(-self.slack, 0)
                left = np.maximum(-self.slack - self.A @ d, 0)
                is_conflict = left.sum() > CONFLICT * missed.sum() and not self.is_feasible()
                if (conflicts := conflicts + is_conflict) > MOST_CONFLICTS:
                    return None
                # A violation or a slack must not matter to f either, by its multiplier.
                rounding = ROUNDING * (abs(self.A) @ abs(self.point.x))
                gain = abs(d @ self.B @ d) + self.forces @ np.maximum(abs(self.slack) - rounding, 0)
                if gain <= self.amount(PROPOSED) and self.is_feasible():
                    proposals += 1
                    if not settings.verifies and self.meets_gtol():
                        self.message = WITHIN_GTOL
                        return Reason.GTOL
                    # A gtol that these further steps do not reach is lost in rounding.
                    if settings.verifies or proposals > POLISHING or not self.search(d, missed):
                        holds, vetoes = self.verify(), vetoes + 1
                        if self.blamed:
                            self.message = MISMATCH.format(self.blamed)
                            return Reason.BAD_GRADIENT
                        if holds is None or (not holds and vetoes > MOST_VETOES):
                            return None
                        if holds:
                            self.message = VERIFIED
                            return Reason.DECREMENT
                    continue
                if self.search(d, missed):
                    if is_conflict:  # Its multipliers are vast, and say nothing of the curvature.
                        self.restart()
                    continue
            if self.problem.is_forward and self.problem.has_differences:
                self.use_central_differences()
            elif self.is_fresh:
                return None
            else:
                self.restart()
        return None

    def residual(self) -> Vector:
        return self.point.g - self.forces @ self.A

    def meets_gtol(self) -> bool:
        s = self.problem.settings
        gtol = s.gtol * (1 + abs(self.point.f) * s.scale_gtol)
        return bool(np.linalg.norm(self.residual(), s.norm) <= gtol)

    def use_central_differences(self) -> None:
        self.problem.is_forward = False
        if (point := self.problem.derive(self.point)).violation < math.inf:
            self.move_to(point)

    def search(self, d: Vector, missed: Vector) -> bool:
        """Backtrack on the L1 merit function, with Powell's weights. Return whether x has moved."""
        here, problem = self.point, self.problem
        weights = self.weights = np.maximum(1.2 * self.forces, (self.weights + self.forces) / 2)
        self.history = [*self.history[1 - MEMORY :], (here.f, missed)]
        ceiling = max(f + weights @ old for f, old in self.history)
        merit, slope = here.f + weights @ missed, min(float(here.g @ d - weights @ missed), 0)
        step = LONGEST / max(abs(d / self.sizes).max(), LONGEST)
        pressed = self.net_forces()[len(here.c) :]
        for _ in range(MOST_TRIALS):
            x = (here.x + step * d).clip(*problem.box)
            if step == 1:  # Rounding must not leave a variable beside its bound.
                bound = np.where(pressed > 0, *problem.box)
                x = np.where(
                    (pressed != 0) & (abs(x - bound) <= CLOSE * abs(here.x - bound)), bound, x
                )
            if np.array_equal(x, here.x) or not np.isfinite(x).all():
                return False
            trial = problem.sample(x)
            value = trial.f + weights @ np.maximum(-self.slack_at(trial), 0)
            if value <= ceiling + SUFFICIENT * step * slope:
                if (trial := problem.derive(trial)).violation < math.inf:
                    self.accept(trial)
                    return True
                value = math.inf
            rise = value - merit - step * slope
            step *= min(max(-step * slope / (2 * rise), 0.1), 0.5) if 0 < rise < math.inf else 0.1
        return False

    def accept(self, point: Point) -> None:
        s, before = point.x - self.point.x, self.residual()
        self.move_to(point)
        after = self.residual()
        self.B, self.is_fresh = update(self.B, s, after - before, self.is_fresh), False
        self.watch(point, float(abs(after).max()))

    def verify(self) -> bool | None:
        """Return whether the point holds, or None if the case is not plain. If it does not hold,
        B now has the measured curvature."""
        here, problem, m = self.point, self.problem, len(self.point.c)
        self.proposal = here, self.multipliers
        J, net = dense(here.J), self.net_forces()
        weak = WEAK * abs(here.g * self.sizes).max()
        is_active = (abs(net[:m]) * (abs(J) @ self.sizes) > weak) | (problem.lower == problem.upper)
        is_held = (abs(net[m:]) * self.sizes > weak) | (problem.box[0] == problem.box[1])
        # A variable near a bound is probed on the scale of its distance from it.
        room = np.minimum(here.x - problem.box[0], problem.box[1] - here.x)
        sizes = np.minimum(self.sizes, room / (4 * tangent.VALUE_STEP))
        if not (is_held | (room > 0)).all():
            return None
        Z = tangent.null_space(J[is_active], sizes, ~is_held)
        if not Z.size:
            return True

        suspects: list[Vector] = []

        def value(move: Vector) -> float:
            point = problem.sample(here.x + move)
            return float(point.f - net[:m] @ (point.c - here.c))

        def gradient(move: Vector) -> Any:
            point = problem.derive(problem.sample(here.x + move))
            if self.mismatch(here, point, move, tangent.GRADIENT_STEP):
                suspects.append(move * CHECK_STEP / tangent.GRADIENT_STEP)
            return here.g * math.nan if point.J is None else point.g - point.J.T @ net[:m]

        if problem.has_differences:
            g, H = tangent.by_values(value, here.f, Z)
        else:
            g, H = tangent.by_gradients(gradient, here.g - net[:m] @ J, Z)
        for move in suspects[:1]:  # A longer, central difference tells a fault from noise.
            ends = (problem.sample(here.x + sign * move) for sign in (-1, 1))
            self.blamed = self.mismatch(next(ends), next(ends), 2 * move, 2 * CHECK_STEP)
        if not np.isfinite(H).all():
            return None
        curvatures = np.linalg.eigvalsh(H)
        variation = max(abs(here.g * sizes).max(), curvatures[-1])
        rounding = 1e2 * np.finfo(float).eps * abs(here.f) / tangent.VALUE_STEP**2
        if not curvatures[0] > max(CURVED * variation, rounding * problem.has_differences):
            return None
        promise = g @ np.linalg.solve(H, g) / 2
        # Replace B's curvature in the null space, and keep it in the directions conjugate to that.
        BZ = self.B @ Z
        dual = np.linalg.lstsq(Z.T @ BZ, BZ.T, rcond=None)[0]
        self.B = self.B - BZ @ dual + dual.T @ H @ dual
        if promise <= self.amount(MATTERS):
            return True
        if problem.has_differences and problem.is_forward:
            self.use_central_differences()
        return False

    def mismatch(self, start: Point, end: Point, move: Vector, step: float) -> str:
        """Name the derivative at x that has missed the change over this move by most, if that
        matters to the Lagrangian."""
        here = self.point
        errors = np.append(
            self.multipliers * (end.c - start.c - here.J @ move), end.f - start.f - here.g @ move
        )
        rounding = 1e2 * np.finfo(float).eps * abs(here.f)
        if not WRONG * step * self.variation() + rounding < abs(errors).max() < math.inf:
            return ""
        row = int(abs(errors).argmax())
        return (
            f"The Jacobian of {self.problem.name_of(row)}"
            if row < len(here.c)
            else "The gradient of f"
        )
