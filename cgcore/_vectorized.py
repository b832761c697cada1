"""Serves all the waiting problems of a batch with one call of the user's function."""

import threading
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

import numpy as np

from cgcore._core.linalg.arrays import as_real
from cgcore._objectives.call import Call
from cgcore._types import Vector

Ask = Callable[[str, Iterable[Any]], list[Any]]
"""Gets "fun" or "jac" and some points of one problem, and returns an answer for each."""


class Vectorized:
    """The user's functions, with their answers checked."""

    def __init__(self, call: Call, data: Any, shape: tuple[int, ...]) -> None:
        self.call, self.data, self.shape = call, data, shape

    def evaluate(self, name: str, points: Any, rows: Any) -> Any:
        function, points = getattr(self.call, name), points.reshape(-1, *self.shape)
        return function(points) if self.data is None else function(points, self.data[rows])

    def pairs(self, points: Vector, rows: Any) -> tuple[Vector, Vector]:
        pair = self.evaluate("fun", points, rows)
        if not isinstance(pair, tuple | list) or len(pair) < 2:
            raise TypeError(
                f"with jac=True, fun must return the pair (values, gradients), not {pair!r:.60}"
            )
        values = checked(pair[0], "the values", (len(rows),))
        return values, checked(pair[1], "the gradients", (len(rows), *self.shape))

    def answers(self, name: str, points: Any, rows: Any) -> Any:
        answer = self.evaluate(name, points, rows)
        if name == "jac":
            return checked(answer, "the gradients", (len(rows), *self.shape)).copy()
        return checked(answer, "the values", (len(rows),), np.iscomplexobj(points)).copy()


def checked(answer: Any, name: str, shape: tuple[int, ...], is_complex: bool = False) -> Any:
    array = np.asarray(answer) if is_complex else as_real(answer, name)
    if array.shape != shape:
        raise ValueError(
            f"with vectorized=True, {name} must have the shape {shape}, not {array.shape}"
        )
    return np.require(array, requirements=["C", "A"])


class Abandoned(BaseException):
    """Ends a solve whose batch has raised."""


def interleave(function: Vectorized, tasks: list[Callable[[Callable[[int], Ask]], None]]) -> None:
    """For objectives that make several calls for one answer, as finite differences do. Each task
    has a thread, only so that it can wait; the user's function runs in the caller's."""
    requests: SimpleQueue[Any] = SimpleQueue()
    inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in tasks]

    def work(slot: int) -> None:
        def ask(row: int, name: str, points: Iterable[Any]) -> list[Any]:
            if not (listed := list(points)):
                return []
            requests.put((slot, row, name, listed))
            if (answers := inboxes[slot].get()) is None:
                raise Abandoned
            return list(answers)

        try:
            tasks[slot](lambda row: lambda name, points: ask(row, name, points))
            requests.put(None)
        except BaseException as error:
            requests.put(error)

    threads = [threading.Thread(target=work, args=(i,), daemon=True) for i in range(len(tasks))]
    try:
        for thread in threads:
            thread.start()
        waiting: list[Any] = tasks
        while waiting := [request for _ in waiting if (request := requests.get()) is not None]:
            for error in (request for request in waiting if isinstance(request, BaseException)):
                raise error
            answer_all(function, sorted(waiting, key=lambda request: request[1]), inboxes)
    finally:
        for thread, inbox in zip(threads, inboxes, strict=True):
            inbox.put(None)
            if thread.is_alive():
                thread.join()


def answer_all(function: Vectorized, requests: list[Any], inboxes: list[SimpleQueue[Any]]) -> None:
    """One call for each kind of request. Real and complex points do not mix."""
    kinds: dict[tuple[str, Any], list[Any]] = {}
    for request in requests:
        kinds.setdefault((request[2], request[3][0].dtype), []).append(request)
    for (name, _), group in kinds.items():
        slots, rows, _, points = zip(*group, strict=True)
        counts = [len(listed) for listed in points]
        stacked = np.array([point for listed in points for point in listed])
        answers = function.answers(name, stacked, np.repeat(rows, counts))
        for slot, part in zip(slots, np.split(answers, np.cumsum(counts)[:-1]), strict=True):
            inboxes[slot].put(part)
