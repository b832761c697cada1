"""The worker processes of finite differences.

They start afresh, as SciPy's do, since a forked child hangs in OpenMP once its parent has used it.
But a fresh process knows only what it can import. Where that will not do, they are forked.
"""

import ast
import contextlib
import multiprocessing
import pickle
import sys
from collections.abc import Callable, Iterable
from multiprocessing.pool import Pool
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from cgcore._run.threads import allowed_cores


class Workers:
    def __init__(self, count: int, fun: Callable[[Any], Any]) -> None:
        self.count, self.fun = allowed_cores() if count == -1 else count, fun
        self.pool: Pool | None = None
        self.sample: tuple[Any, Any] | None = None
        """A point, and the value that this process has found there."""

    def evaluate(self, x: Any) -> Any:
        if self.sample is not None:
            return self.fun(x)
        point = x.copy()
        self.sample = point, self.fun(x)
        return self.sample[1]

    def map(self, _: object, points: Iterable[Any]) -> list[Any]:
        if self.pool is None:
            self.open()
        assert self.pool is not None
        return self.pool.map(self.fun, points)

    def open(self) -> None:
        """Starting a pool fixes the process's start method, as a rule to "fork". So that one is no
        sign of the user's choice, and what we have fixed ourselves is undone."""
        chosen = multiprocessing.get_start_method(allow_none=True)
        try:
            self.open_by(None if chosen == "fork" else chosen)
        finally:
            multiprocessing.set_start_method(chosen, force=True)

    def open_by(self, chosen: str | None) -> None:
        if chosen is not None or "forkserver" not in multiprocessing.get_all_start_methods():
            self.pool = multiprocessing.get_context(chosen or "spawn").Pool(self.count)
            return
        if main_can_be_imported():
            pickled = pickle.dumps(self.fun)
            self.pool = multiprocessing.get_context("forkserver").Pool(self.count)
            if self.pool.apply(reproduces, (pickled, self.sample)):
                return
            self.close()
        self.pool = multiprocessing.get_context("fork").Pool(self.count)

    def close(self) -> None:
        if self.pool is not None:
            self.pool.terminate()
            self.pool.join()


def reproduces(pickled: bytes, sample: tuple[Any, Any] | None) -> bool:
    """In a worker: whether it has the same function, with the same data."""
    with contextlib.suppress(Exception):
        fun = pickle.loads(pickled)
        return sample is None or np.allclose(fun(sample[0]), sample[1], rtol=1e-13, atol=0)
    return False


def main_can_be_imported() -> bool:
    """A fresh process imports the main script, which must not come to this call again."""
    path = getattr(sys.modules.get("__main__"), "__file__", None)
    if path is None:
        return True
    try:
        tree = ast.parse(Path(path).read_bytes())
    except (OSError, SyntaxError, ValueError):
        return False
    guards = [
        range(node.lineno, (node.end_lineno or node.lineno) + 1)
        for node in ast.walk(tree)
        if isinstance(node, ast.If) and "__name__" in ast.unparse(node.test)
    ]
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == "__main__":
            return any(frame.f_lineno in guard for guard in guards)
        frame = frame.f_back
    return bool(guards)
