"""When a run saves itself, and how it goes on from a file."""

import math
import os
import time
from collections.abc import Callable

from cgcore._checkpoint import EvaluateAgain, file, state
from cgcore._checkpoint.lock import Lock
from cgcore._core.objectives.driver import Driver
from cgcore._options.bounds import Box
from cgcore._options.settings import Settings
from cgcore._ranks import Communicator, SingleProcess
from cgcore._types import Vector
from cgcore._warn import warn

# The f at a file's point may differ from the saved one by this share, and by so many times its
# noise. An f near 0 may be left with the third share of its terms, which are taken to be at most 1.
SAME_VALUE, NOISE_MARGIN, CANCELLATION = 1e-7, 10, 1e-14
MOST_VALUES = 5  # at that point, to see whether f is noisy
RETRY_SECONDS = 1.0  # after a failed save
LAST_PAUSES = 0, 0.02, 0.2  # seconds before each try of the last save


class Checkpoint:
    def __init__(self, settings: Settings, ranks: Communicator | SingleProcess, n: int) -> None:
        """n counts this rank's variables."""
        assert settings.checkpoint is not None
        self.path, self.period = os.path.realpath(settings.checkpoint), settings.checkpoint_every
        self.method, self.ranks, self.n = settings.method, ranks, n
        self.due, self.lock = time.monotonic() + self.period, Lock(self.path)
        self.has_failed = False
        self.unconfirmed: file.Saved | None = None
        """The file, until f has shown that it is this problem's."""
        self.values: list[float] = []
        """Of f at its point."""

    def open(self, box: Box | None) -> None:
        ranks = self.ranks
        self.unconfirmed = ranks.together(lambda: self.read(box))
        nit = -1 if self.unconfirmed is None else self.unconfirmed.numbers["nit"]
        nfev = -1 if self.unconfirmed is None else self.unconfirmed.numbers["nfev"]
        if not (ranks.are_equal(nit) and ranks.are_equal(nfev)):
            raise ValueError(
                "checkpoint: the ranks' files are not all from the same iteration. They have been "
                "left as they are: remove them to start afresh."
            )

    def read(self, box: Box | None) -> file.Saved | None:
        with file.preparing(self.path):
            self.lock.acquire()
        if not os.path.exists(self.path):
            return None
        saved = file.Saved(self.path, self.method, self.n)
        (x,) = saved.rows("x")
        if box is not None and not ((box.lower <= x) & (x <= box.upper)).all():
            raise saved.refusal("holds a point outside the bounds, so they must have been changed")
        return saved

    def resume(self, driver: Driver, start: Callable[[Vector], None]) -> None:
        if self.unconfirmed is not None:
            numbers = self.unconfirmed.numbers
            state.restore(driver, numbers["theta"], self.unconfirmed.rows, start)
            driver.minimizer.carry_on(
                *(numbers[k] for k in ("nit", "nfev", "njev", "start_fun", "fun"))
            )

    def confirm(self, f: float, may_repeat: bool) -> None:
        if self.unconfirmed is None:
            return
        saved, values = self.unconfirmed.numbers, self.values
        values.append(f)
        spread = max(values) - min(values)
        allowed = SAME_VALUE * abs(saved["fun"]) + CANCELLATION * min(abs(saved["start_fun"]), 1)
        if abs(f - saved["fun"]) <= allowed + NOISE_MARGIN * max(saved["noise"], spread) < math.inf:
            self.unconfirmed = None
        elif may_repeat and (len(values) == 1 or (spread > 0 and len(values) < MOST_VALUES)):
            raise EvaluateAgain
        else:
            raise self.unconfirmed.refusal(
                f"is from another problem: f was {saved['fun']:.12g} at its point, and is {f:.12g}"
            )

    def note_iterate(self, driver: Driver) -> None:
        self.confirm(driver.progress()[3], may_repeat=True)
        if not self.ranks.total(time.monotonic() >= self.due):
            return
        failure = self.save(driver)
        if failure is not None and not self.has_failed:
            warn(f"{failure} The run goes on, and will try again.", RuntimeWarning)
        self.has_failed = failure is not None
        self.due = time.monotonic() + min(self.period, RETRY_SECONDS if failure else math.inf)

    def save_last(self, driver: Driver) -> str | None:
        """Windows refuses to replace a file while someone reads it, so this tries a few times."""
        try:
            for pause in LAST_PAUSES:
                time.sleep(pause)
                if (failure := self.save(driver)) is None:
                    break
            return failure
        finally:
            self.lock.release()

    def save(self, driver: Driver) -> str | None:
        """Return a sentence on why it has failed, or None."""
        numbers, counts, rows = state.export(driver)
        if self.unconfirmed is not None or not math.isfinite(numbers["fun"]):
            return None
        try:
            self.lock.acquire()
            file.write(self.path, numbers | {"method": self.method, "n": self.n}, counts, rows)
        except (OSError, MemoryError, RuntimeError, ValueError) as error:
            return f"The checkpoint {self.path!r} could not be saved: {error}."
        return None
