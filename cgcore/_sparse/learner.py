"""Decides when to look for a pattern, to estimate the Hessian, to refresh it and to give it up."""

import math
import time
from typing import Any

import numpy as np

from cgcore._sparse.account import Account, Mark
from cgcore._sparse.detection import detect
from cgcore._sparse.estimation import estimate
from cgcore._sparse.factorisation import Factoriser, Solve
from cgcore._sparse.iterate import Iterate
from cgcore._sparse.pattern import MOST_PER_ROW, Pattern, from_matrix, plural, read_sparsity
from cgcore._types import Probes, Vector

NEVER = 2**62
FAULTS = MemoryError, ArithmeticError, ValueError, TimeoutError  # LinAlgError is a ValueError
FEWEST_VARIABLES = 16  # with fewer, the pairs learn the whole Hessian as fast
WARM_UP = 22  # calls before the first probe, so that an easy problem pays for none
YARDSTICK = 6  # calls, at least, over which the plain method's progress is measured
TRIAL = 8  # calls after an estimate that the balance has to cover
STALE = 0.03  # (y - Hs)'P(y - Hs) over s'y
YOUNGEST = 6  # steps with one estimate, at least
STEPS_PER_PROBE = 1  # and more if it was costly
OVERSHOOTING = 1.3  # calls for each step, from which the next estimate is damped more
FIRST_DAMPING, MOST_DAMPING = 1e-4, 0.3
DAMPING_RISE, DAMPING_FALL = 10, 100
SECONDS_PER_NUMBER = 2e-7  # in the factors, until one has been timed: twice that of a large grid


class Learner:
    def __init__(self, sparsity: Any, n: int, method: type[Factoriser], maxtime: float) -> None:
        self.method, self.maxtime = method, maxtime
        self.n, self.given = n, None if sparsity is None else read_sparsity(sparsity, n)
        self.start(False)

    def start(self, keep_memory: bool) -> None:
        if not keep_memory:
            self.pattern: Pattern | None = None
            self.factoriser: Factoriser | None = None
            self.seconds: float | None = None
            """That the last factorisation has taken."""
            self.obstacle: str | None = None
            """Why there can be no preconditioner."""
        if not keep_memory or not self.is_ready:
            self.drop()
        self.account, self.next_review = Account(), 0
        self.deadline = time.monotonic() + self.maxtime
        self.last: Iterate | None = None
        """The last step's start, while a preconditioner is in use."""
        self.yardstick: Mark | None = None
        self.estimates = self.steps_used = self.age = 0
        self.damping = 0.0

    def drop(self) -> None:
        self.hessian: Any = None
        self.inverse: Solve | None = None

    @property
    def is_ready(self) -> bool:
        return self.inverse is not None

    def solve(self, v: Vector) -> Vector:
        """If rounding has left the factors indefinite along v, the identity stands in."""
        assert self.inverse is not None
        with np.errstate(all="ignore"):
            try:
                z = self.inverse(v)
            except FAULTS:
                return v
            return z if 0 < np.einsum("i,i", v, z) < math.inf else v

    def review(self, *iterate: Any) -> Probes[None] | None:
        """Set `next_review`. Return a procedure if the preconditioner may change."""
        point = Iterate(*iterate)
        with np.errstate(all="ignore"):
            if point.interrupted and self.is_ready:
                self.account.charge(point.calls - self.account.opening.calls)
                self.pause(point)
            try:
                procedure = self.review_step(point) if self.is_ready else self.review_plain(point)
            except FAULTS:
                procedure = self.give_way(point)
        return procedure and self.guarded(procedure)

    def guarded(self, procedure: Probes[None]) -> Probes[None]:
        """The run can do without a preconditioner. No error of the user's passes through here."""
        try:
            yield from procedure
        except FAULTS as error:
            self.drop()
            self.obstacle = "it did not fit in memory" if type(error) is MemoryError else f"{error}"

    # Without a preconditioner

    def review_plain(self, point: Iterate) -> Probes[None] | None:
        if point.differenced:
            self.obstacle = "it needs a gradient, and finite differences are too coarse"
        elif self.n < FEWEST_VARIABLES:
            self.obstacle = f"it gains nothing on fewer than {FEWEST_VARIABLES} variables"
        if self.obstacle is not None:
            self.next_review = NEVER
            return None
        cost = TRIAL + (self.pattern.probes if self.pattern else 0)
        due = max(WARM_UP, self.account.affordable_from(cost))
        stretch = max(YARDSTICK, due // 5)
        if point.calls < due - stretch:
            self.next_review, self.yardstick = due - stretch, None
        elif self.yardstick is None:
            self.next_review, self.yardstick = point.calls + stretch, Mark(point.calls, point.f)
        else:
            return self.take_over(point)
        return None

    def take_over(self, point: Iterate) -> Probes[None]:
        assert self.yardstick is not None
        self.account.note_plain(self.yardstick, Mark(point.calls, point.f))
        self.next_review, self.yardstick = 0, None
        if self.pattern is None:
            yield from self.find_pattern(point)
        if self.obstacle is None and self.affords(point, 0):
            yield from self.refresh(point)

    def find_pattern(self, point: Iterate) -> Probes[None]:
        before = point.calls
        if self.given is None:
            self.pattern = yield from detect(point)
        else:
            self.pattern = from_matrix(self.given, self.deadline - time.monotonic())
        self.account.charge(point.calls - before)
        if self.pattern is None and self.given is None:
            self.obstacle = f"{plural(point.calls - before, 'probe')} found no sparse pattern"
        elif self.pattern is None:
            self.obstacle = (
                f"hess_sparsity is too dense, with over {MOST_PER_ROW} entries in a row; "
                "mark only the strongest couplings, or give a precond of your own"
            )
        else:
            self.factoriser = self.method(self.pattern)
            if self.factoriser.numbers > self.factoriser.limit:
                self.obstacle = (
                    f"its factors would hold about {self.factoriser.numbers:.0e} numbers, and the "
                    f"limit is {self.factoriser.limit:.0e}; precond='multigrid' has none"
                )

    def affords(self, point: Iterate, savings: float) -> bool:
        assert self.pattern is not None
        return self.account.balance(point.calls) + savings >= self.pattern.probes

    # With one

    def review_step(self, point: Iterate) -> Probes[None] | None:
        assert self.pattern is not None
        last, self.last = self.last, point
        self.age += 1
        self.steps_used += 1
        if last is None:  # a warm start
            self.account.open(Mark(point.calls, point.f, self.decrement(point)))
            return self.refactorise(point)
        is_old = self.age >= max(YOUNGEST, STEPS_PER_PROBE * self.pattern.probes)
        if is_old and (procedure := self.review_estimate(last, point)):
            return procedure
        return None if np.array_equal(point.free, last.free) else self.refactorise(point)

    def review_estimate(self, last: Iterate, point: Iterate) -> Probes[None] | None:
        now = Mark(point.calls, point.f, self.decrement(point))
        savings = self.account.savings(now)
        if self.account.balance(point.calls) + savings < 0:
            self.account.close(now)
            return self.give_way(point)
        if self.misfit(last, point) <= STALE:
            if self.damping:  # no refresh will come to lower it
                self.damping = 0
                return self.refactorise(point)
        elif self.affords(point, savings):
            self.adapt_damping(point)
            self.account.close(now)
            return self.refresh(point)
        return None

    def decrement(self, point: Iterate) -> float:
        return float(point.masked @ self.solve(point.masked)) / 2

    def misfit(self, last: Iterate, point: Iterate) -> float:
        """Of the estimate to the last step."""
        s, y = point.x - last.x, np.where(last.free & point.free, point.g - last.g, 0)
        error = np.where(last.free & point.free, y - self.hessian @ s, 0)
        return float(error @ self.solve(error) / abs(s @ y))

    def adapt_damping(self, point: Iterate) -> None:
        """As in Levenberg's method. An estimate that was only just made definite lets a few
        variables overshoot, and the search then shortens the step of all the others. A convex
        energy is left undamped, since its small eigenvalues are real."""
        assert self.pattern is not None and self.factoriser is not None
        searching = point.calls - self.account.opening.calls - self.pattern.probes
        if self.factoriser.needs_shift and searching > OVERSHOOTING * self.age:
            self.damping = min(max(DAMPING_RISE * self.damping, FIRST_DAMPING), MOST_DAMPING)
        else:
            self.damping = self.damping / DAMPING_FALL if self.damping >= FIRST_DAMPING else 0

    def refresh(self, point: Iterate) -> Probes[None]:
        assert self.pattern is not None
        opening = Mark(point.calls, point.f)
        if self.hessian is not None:
            point.weigh(self.hessian.diagonal())
        self.drop()  # first, to spare memory
        self.hessian = yield from estimate(point, self.pattern)
        self.estimates, self.age, self.last = self.estimates + 1, 0, point
        if self.hessian is not None:
            yield from self.refactorise(point)
        if self.is_ready and 0 < (decrement := self.decrement(point)) < math.inf:
            self.account.open(opening._replace(decrement=decrement))
        else:
            self.account.charge(point.calls - opening.calls)
            self.pause(point)

    def refactorise(self, point: Iterate) -> Probes[None]:
        assert self.factoriser is not None
        yield from ()
        self.inverse, started = None, time.monotonic()
        # Nothing can interrupt a factorisation, so none begins that would outlast maxtime.
        expected = self.seconds or SECONDS_PER_NUMBER * self.factoriser.numbers
        if started + expected > self.deadline:
            raise TimeoutError("its factorisation would have outlasted maxtime")
        try:
            self.inverse = self.factoriser.factorise(self.hessian, point.free, self.damping)
            self.seconds = time.monotonic() - started
        except MemoryError:
            self.obstacle = "its factors did not fit in memory"

    def give_way(self, point: Iterate) -> Probes[None]:
        yield from ()
        self.pause(point)

    def pause(self, point: Iterate) -> None:
        self.drop()
        self.next_review, self.yardstick = point.calls + 1, None

    def describe(self) -> str:
        """A sentence for result.message."""
        found = f" ({self.pattern.description})" if self.pattern else ""
        if self.obstacle is not None and not self.steps_used:
            return f"No preconditioner was learnt{found}: {self.obstacle}."
        if not (self.estimates or self.is_ready):
            return f"No preconditioner was learnt{found}: the run ended before one could pay."
        assert self.pattern is not None
        estimates = (
            f"{plural(self.estimates, 'estimate')} of {plural(self.pattern.probes, 'gradient')}"
        )
        outcome = "was in use at the end"
        if not self.is_ready:
            outcome = f"was dropped after {plural(self.steps_used, 'step')}: "
            outcome += self.obstacle or "it did not help"
        return f"A preconditioner was learnt{found} by {estimates}, and {outcome}."
