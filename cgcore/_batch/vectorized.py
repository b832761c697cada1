"""Calls the user's vectorized functions for the points of many problems, and checks the answers."""

from typing import Any

import numpy as np

from cgcore._core.linalg.arrays import as_real
from cgcore._core.objectives.batch import Need
from cgcore._objectives.call import Call
from cgcore._types import Vector

Answers = tuple[Vector | None, Vector | None]
"""The values and the gradients, with a row for each point."""


class Vectorized:
    def __init__(self, call: Call, data: Any, shape: tuple[int, ...], size: int | None) -> None:
        """Every call gets `size` points, unless that is None."""
        self.call, self.data, self.shape, self.size = call, data, shape, size
        self.needs = [Need.VALUES]
        if call.kind == "separate":
            self.needs.append(Need.GRADIENTS)
        elif call.jac == "cs":
            self.needs.append(Need.COMPLEX_VALUES)

    def answer(self, need: Need, points: Any, rows: Any) -> Answers:
        count, size = len(rows), self.size
        if size is None:
            return self.evaluate(need, points, rows)
        order = np.arange(count + -count % size).clip(max=count - 1).reshape(-1, size)
        # The answers are copied at once, since the function may write the next into the same array.
        parts = [
            [
                None if part is None else part.copy()
                for part in self.evaluate(need, points[i], rows[i])
            ]
            for i in order
        ]
        values, gradients = (
            None if column[0] is None else np.concatenate(column)
            for column in zip(*parts, strict=True)
        )
        return values, gradients

    def evaluate(self, need: Need, points: Any, rows: Any) -> Answers:
        function = self.call.jac if need == Need.GRADIENTS else self.call.fun
        data = () if self.data is None else (self.data.take(rows, axis=0),)
        answer = function(points.reshape(-1, *self.shape), *data, *self.call.args)
        one_each, shape = (len(rows),), (len(rows), *self.shape)
        if need == Need.GRADIENTS:
            return None, checked(answer, "the gradients", shape)
        if need == Need.COMPLEX_VALUES:
            if not np.iscomplexobj(answer):
                raise TypeError("diff='cs' needs a fun that returns complex values for a complex x")
            answer = np.imag(answer)
        if self.call.kind != "combined":
            return checked(answer, "the values", one_each), None
        if not isinstance(answer, tuple | list) or len(answer) < 2:
            raise TypeError(
                f"with jac=True, fun must return the pair (values, gradients), not {answer!r:.60}"
            )
        return checked(answer[0], "the values", one_each), checked(
            answer[1], "the gradients", shape
        )


def checked(answer: Any, name: str, shape: tuple[int, ...]) -> Vector:
    array = as_real(answer, name)
    if array.shape != shape:
        raise ValueError(
            f"with vectorized=True, {name} must have the shape {shape}, not {array.shape}"
        )
    return np.require(array, requirements=["C", "A"])
