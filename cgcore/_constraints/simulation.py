"""Calls f and the constraints at one point, one after the other, so that one cached simulation
can serve them all. It holds nothing else, since it may be sent to other processes."""

from typing import Any

import numpy as np

from cgcore._constraints.forms import Block
from cgcore._objectives.call import Call

OBJECTIVE = -1  # It stands for f in a list of the indices of constraints.


class Simulation:
    def __init__(self, call: Call, blocks: list[Block], shape: tuple[int, ...]) -> None:
        self.fun, self.args, self.kind = call.fun, call.args, call.kind
        self.functions = [block.values for block in blocks]
        self.shape, self.errors = shape, np.geterr()

    def run(self, function: Any, x: Any, *args: Any) -> Any:
        """Call one of the user's functions, with an x of its own and under their `errstate`."""
        with np.errstate(**self.errors):
            return function(x.reshape(self.shape).copy(), *args)

    def objective(self, x: Any) -> tuple[Any, Any]:
        """Return f, and the gradient if fun gives that too."""
        if self.kind == "inplace":
            g = np.full(self.shape, np.nan)
            return self.run(self.fun, x, g, *self.args), g
        answer = self.run(self.fun, x, *self.args)
        if self.kind != "combined":
            return answer, None
        if not isinstance(answer, tuple | list) or len(answer) < 2:
            raise TypeError(
                f"with jac=True, fun must return the pair (f, gradient), not {answer!r:.60}"
            )
        return answer[0], answer[1]

    def __call__(self, job: list[Any]) -> Any:
        """A job is a list of functions, by their indices, and a point. Return all their values,
        or at a complex point their imaginary parts."""
        members, x = job
        answers = (
            self.objective(x)[0] if k == OBJECTIVE else self.run(self.functions[k], x)
            for k in members
        )
        values = np.concatenate([np.array(answer).ravel() for answer in answers])
        return values.imag if x.dtype.kind == "c" else values
