"""When a run saves itself, and how it goes on from a file."""

import math
import os
import time
from collections.abc import Callable

from cgcore._checkpoint import file, state
from cgcore._core.objectives.driver import Driver
from cgcore._options.settings import Settings
from cgcore._run.mpi import Communicator, SingleProcess
from cgcore._types import Vector

SAME_VALUE, NOISE_MARGIN = 1e-7, 10  # of f, and times its noise: how far the saved f may be off
CANCELLATION = 1e-14  # of f at the start, that may be left in an f near 0


class Checkpoint:
    def __init__(self, settings: Settings, ranks: Communicator | SingleProcess, n: int) -> None:
        """n counts this rank's variables."""
        assert settings.checkpoint is not None
        self.path, self.period = settings.checkpoint, settings.checkpoint_every
        self.method, self.ranks, self.n = settings.method, ranks, n
        self.saved_at = time.monotonic()
        self.unconfirmed = ranks.together(self.open)
        """The file, until f has shown that it is this problem's."""
        nit = -1 if self.unconfirmed is None else self.unconfirmed.numbers["nit"]
        nfev = -1 if self.unconfirmed is None else self.unconfirmed.numbers["nfev"]
        if not (ranks.are_equal(nit) and ranks.are_equal(nfev)):
            raise ValueError(
                "checkpoint: the ranks' files are not all from the same iteration. They have been "
                "left as they are: remove them to start afresh."
            )

    def open(self) -> file.Saved | None:
        file.check_writable(self.path)
        return file.Saved(self.path, self.method, self.n) if os.path.exists(self.path) else None

    def resume(self, driver: Driver, start: Callable[[Vector], None]) -> None:
        if self.unconfirmed is not None:
            numbers = self.unconfirmed.numbers
            state.restore(driver, numbers["theta"], self.unconfirmed.rows, start)
            driver.minimizer.carry_on(*(numbers[k] for k in ("nit", "nfev", "njev", "start_fun")))

    def confirm(self, f: float) -> None:
        if self.unconfirmed is None:
            return
        saved = self.unconfirmed.numbers
        rounding = SAME_VALUE * abs(saved["fun"]) + CANCELLATION * abs(saved["start_fun"])
        if not abs(f - saved["fun"]) <= rounding + NOISE_MARGIN * saved["noise"]:
            raise self.unconfirmed.refusal(
                f"is from another problem: f was {saved['fun']:.12g} at its point, and is {f:.12g}"
            )
        self.unconfirmed = None

    def note_iterate(self, driver: Driver) -> None:
        self.confirm(driver.progress()[3])
        if self.ranks.total(time.monotonic() - self.saved_at >= self.period):
            self.save(driver)

    def save(self, driver: Driver) -> None:
        numbers, counts, rows = state.export(driver)
        if self.unconfirmed is None and math.isfinite(numbers["fun"]):
            file.write(self.path, numbers | {"method": self.method, "n": self.n}, counts, rows)
        self.saved_at = time.monotonic()
