"""Decides what becomes of each point at which SQP ends: a success, a failure, or more steps."""

import math
from typing import Any

import numpy as np

from cgcore._constraints import tangent
from cgcore._constraints.dense import Dense
from cgcore._constraints.feasibility import least_violation
from cgcore._constraints.forms import magnitudes
from cgcore._constraints.mismatch import find_mismatch, is_too_stiff
from cgcore._constraints.problem import ROUNDING, Point, Stop
from cgcore._constraints.proposal import Proposal
from cgcore._constraints.reduced import Reduced
from cgcore._constraints.simulation import OBJECTIVE
from cgcore._constraints.sizes import felt
from cgcore._constraints.sqp import CLOSE, Sqp
from cgcore._result import Reason

MOST_VETOES = 4  # The plain verdict gives way to the minimizer after so many.
PENALTY, STIFFER = 10.0, 100.0  # The penalty grows by the second whenever a veto has led nowhere.
MOST_SETBACKS = 4  # The run fails after so many vetoes and restorations that have led nowhere.


class Verdict:
    def __init__(self, sqp: Sqp, options: dict[str, Any]) -> None:
        """`options` are for the minimizer."""
        self.sqp, self.problem, self.options = sqp, sqp.problem, options
        self.vetoes = self.setbacks = 0
        self.has_been_feasible = False
        self.vetoed = math.inf
        """This is the lowest f that the minimizer has vetoed."""
        self.restarted = math.inf
        """This is the lowest f at which the model was too stiff."""
        self.verified = math.nan
        """The minimizer's last run has succeeded at this value."""

    def run(self) -> Reason:
        sqp, reason = self.sqp, None
        if self.problem.derivatives.has_differences:
            self.mends_derivatives(sqp.proposal())
        while reason is None and self.setbacks <= MOST_SETBACKS:
            is_proposed = sqp.descend()
            if not self.enlarges_sizes():
                reason = self.judge() if is_proposed else self.rescue()
        if reason is None or reason is Reason.PRECISION:
            return Reason.UNBOUNDED if sqp.growth() > 1 / ROUNDING else Reason.PRECISION
        return reason

    def enlarges_sizes(self) -> bool:
        """Any point would pass for a minimum on a scale that is too small."""
        sqp, problem = self.sqp, self.problem
        sizes = felt(sqp.sizes, sqp.point, problem.box)
        if problem.settings.x_scale is not None or not (is_larger := sizes > 2 * sqp.sizes).any():
            return False
        problem.sizes = np.where(is_larger, sizes, problem.sizes)
        sqp.move_to(sqp.point)
        sqp.restart()
        return True

    def judge(self) -> Reason | None:
        """Judge a point that SQP has proposed. None means that SQP goes on."""
        sqp, problem, proposal = self.sqp, self.problem, self.sqp.proposal()
        if not problem.settings.verifies and sqp.over_gtol() <= 0:
            return Reason.GTOL
        is_known = abs(sqp.point.f - self.verified) <= proposal.amount
        if is_known and not is_too_stiff(problem, proposal, sqp.model.diagonal()):
            return Reason.DECREMENT
        if problem.derivatives.has_differences and self.mends_derivatives(proposal):
            return None
        if not isinstance(sqp.model, Dense) or self.vetoes > MOST_VETOES:
            return self.ask_minimizer(proposal)
        if (measure := tangent.measure(problem, proposal)) is None:
            return None if self.mends_derivatives(proposal) else self.ask_minimizer(proposal)
        if measure.is_minimum:
            return Reason.DECREMENT
        self.vetoes += 1
        sqp.model.adopt(measure.Z, measure.H)
        if problem.derivatives.refine():
            sqp.derive_again()
        return None

    def rescue(self) -> Reason | None:
        """Find out why SQP is stuck."""
        sqp, proposal = self.sqp, self.sqp.proposal()
        if self.mends_derivatives(proposal):
            return None
        if not sqp.is_feasible():
            return self.restore()
        reason = self.ask_minimizer(proposal)
        is_loose = reason is Reason.DECREMENT and sqp.gap() > proposal.amount
        return Reason.PRECISION if is_loose else reason

    def mends_derivatives(self, proposal: Proposal) -> bool:
        """Lengthen differences that noise has spoilt. A wrong derivative ends the run."""
        problem, derivatives = self.problem, self.problem.derivatives
        if (k := find_mismatch(problem, proposal)) is None:
            return False
        if not derivatives.is_differenced(k):
            name = "The gradient of f" if k == OBJECTIVE else problem.jacobian_name(k)
            raise Stop(Reason.BAD_GRADIENT, name)
        if not derivatives.widen():
            raise Stop(Reason.PRECISION)
        self.sqp.derive_again()
        self.sqp.restart()
        return True

    def ask_minimizer(self, proposal: Proposal) -> Reason | None:
        sqp, problem, f = self.sqp, self.problem, proposal.point.f
        self.has_been_feasible = True
        if problem.derivatives.refine():
            sqp.derive_again()
            return None
        if not sqp.is_fresh and is_too_stiff(problem, proposal, sqp.model.diagonal()):
            self.setbacks += f > self.restarted - proposal.amount
            self.restarted, self.verified = min(self.restarted, f), math.nan
            sqp.restart()
            return None
        self.setbacks += f > self.vetoed - proposal.amount
        reduced = Reduced(problem, proposal, sqp.model, PENALTY * STIFFER**self.setbacks)
        if not len(reduced.free):
            return Reason.DECREMENT
        result = reduced.run(sqp.watch, **self.options)
        if reduced.least < f - proposal.amount:
            self.vetoed = min(self.vetoed, f)
            self.verified = result.fun if result.success else math.nan
            if self.go_to(reduced.lowest):
                return None
        elif result.success:
            return Reason.DECREMENT
        if self.mends_derivatives(proposal):
            return None
        return Reason.NOT_FINITE if result.reason is Reason.NOT_FINITE else Reason.PRECISION

    def go_to(self, point: Point) -> bool:
        point = self.problem.derive(point) if point.J is None else point
        if point.J is not None:
            self.sqp.move_to(point)
            self.sqp.history, self.sqp.is_fresh = [], False
        return point.J is not None

    def restore(self) -> Reason | None:
        """Seek a feasible point. Where SQP has ended, the rows may be flat, so x0 is tried too."""
        sqp, problem, is_verified = self.sqp, self.problem, False
        problem.derivatives.refine()
        self.setbacks += 1
        for start in (sqp.point, sqp.start):
            result = least_violation(problem, start, sqp.aims)
            point = problem.derive(problem.sample(result.x))
            if point.J is not None and self.is_near_enough(point):
                self.begin_again(point)
                return None
            is_verified |= result.success and result.fun > 0
        best = problem.best
        if best is not None and problem.is_feasible(best):
            best = problem.derive(best) if best.J is None else best
            if best.J is not None and self.is_near_enough(best):
                self.begin_again(best)
                return None
        return Reason.INFEASIBLE if is_verified and not self.has_been_feasible else Reason.PRECISION

    def is_near_enough(self, point: Point) -> bool:
        """The default catol is no excuse for a row in small units."""
        problem = self.problem
        terms = magnitudes(point.J, np.maximum(problem.sizes, abs(point.x)))
        is_close = problem.has_catol or (abs(problem.excess(point.c)) <= 10 * CLOSE * terms).all()
        return bool(is_close) and problem.is_feasible(point)

    def begin_again(self, point: Point) -> None:
        """The limits give way to what is left of the violation, since no point may do better."""
        sqp, problem, self.has_been_feasible = self.sqp, self.problem, True
        for aim in sqp.aims:
            aim += problem.excess(point.c)
        if problem.settings.x_scale is None:  # A feasible point says more of them than x0 did.
            problem.sizes = np.where(point.x != 0, abs(point.x), problem.sizes)
        sqp.move_to(point)
        sqp.restart()
