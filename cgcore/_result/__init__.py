"""What a run gives back. Pickles name `Reason` by this module's path, so it stays here."""

import enum

import numpy as np


class Reason(enum.IntEnum):
    """Why a run stopped: ``result.reason``, which is finer than ``result.status``.

    Attributes
    ----------
    GTOL, FTOL
        A stopping test holds at the returned point. Without a tolerance, GTOL means a verified
        minimum whose gradient is within 1e-5. Status 0.
    DECREMENT
        The point is verified as a minimum, and its gradient is above 1e-5. Status 0.
    MAXITER, MAXFUN, MAXTIME
        A cap was reached. Status 1.
    PRECISION
        Rounding or noise hides any further decrease. Status 2.
    BAD_GRADIENT
        The gradient does not match differences of f. Status 2.
    UNBOUNDED
        f seems to fall without end. Status 2.
    NOT_FINITE
        f or its gradient is NaN or infinite at the start, or just downhill. Status 3.
    CALLBACK
        The callback raised `StopIteration`. Status 99.
    INFEASIBLE
        The violation of the constraints has a local minimum above ``catol``. Status 4.
    """

    GTOL = 1
    FTOL = 2
    MAXITER = 3
    MAXFUN = 4
    MAXTIME = 5
    PRECISION = 6
    BAD_GRADIENT = 7
    UNBOUNDED = 8
    NOT_FINITE = 9
    CALLBACK = 10
    DECREMENT = 11
    INFEASIBLE = 12

    # An integer, so that a result can be logged as JSON, but printed by name.
    def __str__(self) -> str:
        return f"Reason.{self.name}"

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


REASONS = {reason.value: reason for reason in Reason}
# As for SciPy's CG, and SLSQP's 4 for incompatible constraints
STATUS = {1: 0, 2: 0, 3: 1, 4: 1, 5: 1, 6: 2, 7: 2, 8: 2, 9: 3, 10: 99, 11: 0, 12: 4}
# A batch looks these up by the code of each row, which is 0 until that row has ended.
STATUS_OF = np.array([-1, *STATUS.values()])
REASON_OF = np.array([None, *REASONS.values()], dtype=object)
