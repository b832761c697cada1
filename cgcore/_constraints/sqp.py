"""Sequential quadratic programming: the steps, up to a point that is proposed or a dead end."""

import math
from collections.abc import Callable

import numpy as np

from cgcore._constraints.active_set import Limited
from cgcore._constraints.dense import Dense
from cgcore._constraints.forms import is_operator, magnitudes
from cgcore._constraints.mismatch import most_variation
from cgcore._constraints.problem import ROUNDING, Point, Problem, Stop
from cgcore._constraints.proposal import Proposal
from cgcore._constraints.subproblem import Model, Subproblem
from cgcore._result import Reason
from cgcore._types import Vector

MOST_DENSE = 120  # variables. The time of a dense subproblem grows as their cube.
MATTERS = 1e-6  # A decrease matters from this share of f on.
VANISHED = 1e-10  # f is taken to be no smaller than this share of its variation.
PROPOSED = 0.01  # A point is proposed once its step promises this share of what matters.
TOGETHER = 0.01  # The variation counts a move of all variables at once, by this share of each.
CLOSE = 1e-7  # A row is met once a move of this share of the sizes would meet it.
MARGIN = 1e-9  # The steps aim this far inside the rows to be kept, so that rounding keeps them.
LONGEST = 2  # A step moves no variable by more than so many times its size.
SUFFICIENT, MEMORY, MOST_TRIALS = 1e-4, 20, 12  # These set the nonmonotone search.
PATIENCE, PATIENCE_EACH = 100, 5  # It gives up after so many steps, and more for each variable.
POLISHING = 20  # A tolerance is lost in rounding if so many steps get no nearer to it.
# The linearised rows conflict if a step leaves this share of the violation. That may happen so
# many times.
CONFLICT, MOST_CONFLICTS = 1e-2, 8
MOST_PUSH = 100  # B learns from forces of up to so many times the gradient.
POLE = 1e4  # A step has ended on a pole if its last slope is so many times its mean and first.
TINY = float(np.finfo(float).tiny)
ENDLESS = 1e30  # f is unbounded if it still falls when x has grown by this factor.


class Sqp:
    def __init__(
        self, problem: Problem, start: Point, watch: Callable[[Point, float], None]
    ) -> None:
        self.problem, self.start, self.watch, self.m = problem, start, watch, len(start.c)
        self.first_sizes, margins = problem.sizes, np.zeros(self.m)
        if problem.keeping:
            pairs = zip(problem.blocks, problem.rows, strict=True)
            kept = np.concatenate([np.broadcast_to(block.kept, rows) for block, rows in pairs])
            margins = MARGIN * kept * magnitudes(start.J, problem.sizes)
        self.lower = np.concatenate([problem.lower + margins, problem.box[0]])
        self.upper = np.concatenate([problem.upper - margins, problem.box[1]])
        """The steps aim at these limits, of the rows and then of the variables."""
        self.measured = 0.0
        """The variation is known to be at most this, wherever it was measured."""
        self.move_to(start)
        self.restart()

    def move_to(self, point: Point) -> None:
        self.point, self.sizes = point, np.maximum(self.problem.sizes, abs(point.x))
        values = np.concatenate([point.c, point.x])
        self.subproblem = Subproblem(point.g, point.J, self.lower - values, self.upper - values)
        self.missed = self.missed_at(point)

    def restart(self) -> None:
        point, sizes = self.point, self.sizes
        unit = float(np.linalg.norm(point.g * sizes)) or abs(point.f) or 1.0
        is_small = len(sizes) <= MOST_DENSE and not is_operator(point.J)
        self.model: Model = (
            Dense(sizes, unit) if is_small else Limited(sizes, unit, bool(self.problem.keeping))
        )
        self.forces, self.weights = np.zeros(len(self.lower)), np.zeros(self.m)
        self.history: list[tuple[float, Vector]] = []
        self.is_fresh = True

    @property
    def aims(self) -> tuple[Vector, Vector]:
        return self.lower[: self.m], self.upper[: self.m]

    def missed_at(self, point: Point) -> Vector:
        missed: Vector = abs(point.c - point.c.clip(*self.aims))
        return missed

    # What matters

    def variation(self) -> float:
        """Return about how much f changes over the sizes of the variables."""
        each = np.maximum(abs(self.point.g), self.model.diagonal() * self.sizes) * self.sizes
        return float(max(each.max(), TOGETHER * each.sum()))

    def amount(self) -> float:
        """Return the least decrease that matters, as the minimizer reckons it."""
        variation, size = self.variation(), abs(self.point.f)
        # Beside a pole the derivatives are vast, so values must bear out that f has vanished.
        if size < VANISHED * variation and self.measured < variation:
            self.measured = max(self.measured, most_variation(self.problem, self.point, self.sizes))
        size = min(max(size, VANISHED * min(variation, self.measured)), variation)
        return max(MATTERS * size, self.problem.settings.fatol / 4)

    def is_feasible(self) -> bool:
        return self.problem.is_feasible(self.point) and self.is_close()

    def is_close(self) -> bool:
        return bool((self.missed <= CLOSE * magnitudes(self.point.J, self.sizes)).all())

    def gap(self) -> float:
        """Return what the violations and slacks of the active limits are worth to f."""
        x = abs(self.point.x)
        rounding = ROUNDING * np.concatenate([magnitudes(self.point.J, x), x])
        distances = abs(self.subproblem.targets(self.forces))
        return float(abs(self.forces) @ np.maximum(distances - rounding, 0))

    def proposal(self) -> Proposal:
        return Proposal(self.point, self.forces, self.sizes, self.variation(), self.amount())

    def residual(self) -> Vector:
        """Return the gradient of the Lagrangian."""
        m = self.m
        residual: Vector = self.point.g - self.point.J.T @ self.forces[:m] - self.forces[m:]
        return residual

    def over_gtol(self) -> float:
        """Return the norm of the residual, less the user's gtol."""
        s = self.problem.settings
        gtol = s.gtol * (1 + abs(self.point.f) * s.scale_gtol)
        return float(np.linalg.norm(self.residual(), s.norm)) - gtol

    def shortfall(self, gain: float) -> float:
        """Return how far the point is from the user's gtol or ftol, or 0."""
        s = self.problem.settings
        if not s.verifies:
            return max(self.over_gtol(), 0)
        return gain if 0 < s.ftol * max(abs(self.point.f), 1) < gain else 0

    # The steps

    def descend(self) -> bool:
        """Take steps, and return whether they have ended at a point that seems a solution."""
        conflicts, idle, nearest = 0, 0, math.inf
        for _ in range(PATIENCE + PATIENCE_EACH * self.problem.n):
            if (answer := self.model.solve(self.subproblem, self.forces)) is not None:
                d, self.forces = answer
                is_conflict = self.is_conflict(d)
                if (conflicts := conflicts + is_conflict) > MOST_CONFLICTS:
                    return False
                gain = self.small_gain(d)
                if gain is not None and self.problem.is_feasible(self.point):
                    shortfall = self.shortfall(gain)
                    idle += 1
                    if shortfall < nearest / 2:
                        idle, nearest = 0, shortfall
                    if shortfall == 0 or idle > POLISHING or not self.search(d):
                        return True
                    continue
                if gain is not None and self.project():
                    continue
                if self.search(d):
                    if is_conflict:  # Its multipliers are vast, and say nothing of the curvature.
                        self.restart()
                    continue
            if self.problem.derivatives.refine():
                self.derive_again()
            elif self.is_fresh:
                return False
            else:
                self.restart()
        return False

    def is_conflict(self, d: Vector) -> bool:
        if not self.missed.any():
            return False
        left = self.subproblem.missed(self.subproblem.apply(d))[: self.m]
        units = magnitudes(self.point.J, self.sizes) + self.missed + TINY
        left = left * (self.forces[: self.m] != 0) / units
        return bool(left.max() > CLOSE and left.sum() > CONFLICT * (self.missed / units).sum())

    def small_gain(self, d: Vector) -> float | None:
        """Return what the step promises, if that is little and the point is all but feasible."""
        gain, amount = abs(float(d @ self.model.multiply(d))), PROPOSED * self.amount()
        if gain <= amount and (gain := gain + self.gap()) <= amount and self.is_close():
            return gain
        return None

    def project(self) -> bool:
        """Move to the nearest point on the active limits, and return whether x has moved.

        An ordinary step is accurate to a share of the gradient, which may not meet a large row to
        its last digits. This one is accurate to a share of the violation.
        """
        here, problem, pressed = self.point, self.problem, self.forces[self.m :]
        g, J, *limits = self.subproblem
        targets = self.subproblem.targets(self.forces)
        lower, upper = (np.where(self.forces != 0, targets, side) for side in limits)
        answer = self.model.solve(Subproblem(0 * g, J, lower, upper), 0 * self.forces)
        if answer is None:
            return False
        x = np.where(pressed != 0, np.where(pressed > 0, *problem.box), here.x + answer[0])
        trial = problem.derive(problem.sample(x.clip(*problem.box)))
        if trial.J is None or not (problem.is_feasible(trial) or trial.violation < here.violation):
            return False
        self.move_to(trial)
        self.watch(trial, float(abs(self.residual()).max()))
        return True

    def derive_again(self) -> None:
        if (point := self.problem.derive(self.point)).J is not None:
            self.move_to(point)

    def search(self, d: Vector) -> bool:
        """Backtrack on the L1 merit function, with Powell's weights. Return whether x has moved."""
        here, problem, missed = self.point, self.problem, self.missed
        forces, pressed = abs(self.forces[: self.m]), self.forces[self.m :]
        weights = self.weights = np.maximum(1.2 * forces, (self.weights + forces) / 2)
        self.history = [*self.history[1 - MEMORY :], (here.f, missed)]
        ceiling = max(f + weights @ old for f, old in self.history)
        penalty = float(weights @ missed)
        merit, slope = here.f + penalty, min(float(here.g @ d) - penalty, 0)
        step = LONGEST / max(abs(d / self.sizes).max(), LONGEST)
        if problem.settings.max_step < math.inf:
            step = min(step, problem.settings.max_step / np.linalg.norm(d))
        for _ in range(MOST_TRIALS):
            x = (here.x + step * d).clip(*problem.box)
            if step == 1 and pressed.any():  # Rounding must not leave a variable beside its bound.
                bound = np.where(pressed > 0, *problem.box)
                is_beside = abs(x - bound) <= CLOSE * abs(here.x - bound)
                x = np.where((pressed != 0) & is_beside, bound, x)
            if np.array_equal(x, here.x) or not np.isfinite(x).all():
                return False
            trial = problem.sample(x)
            value = trial.f + float(weights @ self.missed_at(trial))
            # Curved rows may raise the merit of a good step, but never the Lagrangian.
            is_lower = trial.f - here.f < self.forces[: self.m] @ (trial.c - here.c)
            if value <= (ceiling if is_lower else merit) + SUFFICIENT * step * slope:
                if (trial := problem.derive(trial)).J is not None and not is_pole(here, trial):
                    self.accept(trial)
                    return True
                value = math.inf
            rise = value - merit - step * slope
            step *= min(max(-step * slope / (2 * rise), 0.1), 0.5) if 0 < rise < math.inf else 0.1
        return False

    def accept(self, point: Point) -> None:
        here, sizes, forces = self.point, self.sizes, self.forces
        s, before = point.x - here.x, self.residual()
        self.move_to(point)
        after, self.is_fresh = self.residual(), False
        # Far outside the limits the multipliers grow with B, which must not then grow with them.
        slope, push = (float(np.linalg.norm(v * sizes)) for v in (here.g, here.g - before))
        share = min(1, MOST_PUSH * slope / push) if push else 1
        y = share * (after - before) + (1 - share) * (point.g - here.g)
        self.model.learn(s, y, (s == 0) & (forces[self.m :] != 0))
        self.watch(point, float(abs(after).max()))
        if self.growth() > ENDLESS:
            raise Stop(Reason.UNBOUNDED)

    def growth(self) -> float:
        """Return by what factor x has grown since the start, if f has fallen far meanwhile."""
        start, first = self.start, self.first_sizes
        has_fallen = self.point.f < start.f - abs(start.g) @ first
        return float(self.sizes.max() / first.max()) if has_fallen else 1.0


def is_pole(here: Point, trial: Point) -> bool:
    """A logarithm is finite a hair's breadth from 0, but its slope there would spoil the model."""
    s = trial.x - here.x
    ordinary = abs(trial.f - here.f) + abs(here.g) @ abs(s) + ROUNDING * abs(here.f)
    return bool(trial.g @ s > POLE * ordinary)
