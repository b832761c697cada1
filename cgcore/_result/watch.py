"""Everything that looks at a run's iterates: the callback, allvecs, the history and the bar."""

import inspect
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cgcore._core.objectives.driver import Driver
from cgcore._load import import_extra
from cgcore._options.settings import Settings
from cgcore._types import Callback, Vector, make_result

# From Python 3.14, a signature evaluates its annotations, which may name types that were imported
# for type checkers only.
UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    from annotationlib import Format

    UNEVALUATED["annotation_format"] = Format.FORWARDREF

HISTORY = np.dtype(
    [(name, np.int64) for name in ("nit", "nfev", "njev")]
    + [(name, np.float64) for name in ("fun", "gnorm", "step", "time")]
)


def is_wanted(callback: Callback, settings: Settings) -> bool:
    return bool(
        callback is not None
        or settings.return_all
        or settings.history
        or settings.progress
        or settings.checkpoint
    )


def progress_bar(**options: Any) -> Any:
    return import_extra("tqdm.auto", "progress", "progress=True").tqdm(**options)


def wants_result(callback: Callback) -> bool:
    if callback is None:
        return False
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r:.60}")
    try:
        return set(inspect.signature(callback, **UNEVALUATED).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some builtins have no signature
        return False


class Watch:
    """One run's observers. Called with the driver at the start and after each iteration."""

    def __init__(self, callback: Callback, settings: Settings, prints: bool) -> None:
        self.callback, self.wants_result = callback, wants_result(callback)
        self.points: list[Vector] | None = [] if settings.return_all else None
        self.rows: list[tuple[float, ...]] | None = [] if settings.history else None
        self.bar = progress_bar(desc="cgcore") if settings.progress and prints else None
        self.save: Callable[[Driver], None] | None = None
        self.has_begun = False
        self.started = time.perf_counter()

    def __call__(self, driver: Driver) -> bool:
        if self.save is not None:
            self.save(driver)
        row, is_start, self.has_begun = driver.progress(), not self.has_begun, True
        nit, _, _, f, gnorm, _ = row
        if self.rows is not None:
            self.rows.append((*row, time.perf_counter() - self.started))
        if self.points is not None:
            self.points.append(driver.iterate())
        if self.bar is not None:
            self.bar.set_postfix_str(f"f={f:.9g}, |g|={gnorm:.3g}", refresh=False)
            self.bar.update(nit - self.bar.n)
        if self.callback is None or is_start:
            return False
        try:
            if self.wants_result:
                self.callback(intermediate_result=make_result(x=driver.iterate(), fun=f, nit=nit))
            else:
                self.callback(driver.iterate())
        except StopIteration:
            return True
        return False

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

    def add_to(self, result: OptimizeResult) -> None:
        if self.points is not None:
            result["allvecs"] = self.points or [result.x.copy()]
        if self.rows is not None:
            result["history"] = np.array(self.rows, dtype=HISTORY).view(np.recarray)
