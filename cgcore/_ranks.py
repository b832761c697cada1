"""The collective calls of a distributed solve."""

import functools
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from cgcore._core.linalg.space import MAXIMA, combine_packets
from cgcore._load import import_extra
from cgcore._options.settings import Settings
from cgcore._types import Vector

T = TypeVar("T")

# These steer no decision of the solver, so ranks may differ in them.
LOCAL = frozenset(
    (
        "checkpoint_every",
        "comm",
        "disp",
        "history",
        "inplace",
        "progress",
        "return_all",
        "threads",
        "workers",
    )
)
# Each rank has its own of these, but all or none have one.
SLICED = ("checkpoint", "precond", "x_scale")


@functools.cache
def operation() -> Any:
    """Max over the head of a packet and sum over the rest, so that one call carries both."""
    return import_extra("mpi4py.MPI", "mpi", "comm").Op.Create(combine_packets, commute=True)


@functools.cache
def packet_type(width: int) -> Any:
    """A packet travels as one element, which MPI cannot split between its two parts."""
    return import_extra("mpi4py.MPI", "mpi", "comm").DOUBLE.Create_contiguous(width).Commit()


def fingerprint(settings: Settings) -> float:
    shared = settings._asdict()
    for name in SLICED:
        shared[name] = shared[name] is None
    shared = {key: float(v) if isinstance(v, int) else v for key, v in shared.items()}
    return zlib.crc32(repr([item for item in shared.items() if item[0] not in LOCAL]).encode())


class Communicator:
    """The ranks of one communicator."""

    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r:.60}")
        self.in_place = import_extra("mpi4py.MPI", "mpi", "comm").IN_PLACE
        self.comm, self.rank = comm, comm.Get_rank()

    def prepare(self, packet: Vector) -> Callable[[], None]:
        """The call that reduces this packet. It runs no Python code, so no signal can raise
        inside it and leave this rank a round behind."""
        message = [packet, 1, packet_type(packet.size)]
        return functools.partial(self.comm.Allreduce, self.in_place, message, operation())

    def reduce(self, packet: Vector) -> None:
        self.prepare(packet)()

    def together(self, step: Callable[[], T]) -> T:
        """Run a step of the set-up. If it raises on any rank, raise on all."""
        packet = np.zeros(MAXIMA)
        try:
            result = step()
        except BaseException:
            packet[0] = self.rank + 1
            self.reduce(packet)
            raise
        self.reduce(packet)
        if packet[0]:
            raise RuntimeError(f"the solve was not started: bad input on rank {packet[0] - 1:.0f}")
        return result

    def total(self, count: int) -> int:
        packet = np.zeros(MAXIMA + 1)
        packet[-1] = count
        self.reduce(packet)
        return int(packet[-1])

    def before(self, count: int) -> int:
        """The sum over the ranks before this one."""
        packet = np.zeros(MAXIMA + self.total(1))
        packet[MAXIMA + self.rank] = count
        self.reduce(packet)
        return int(packet[MAXIMA : MAXIMA + self.rank].sum())

    def are_equal(self, value: float) -> bool:
        packet = np.zeros(MAXIMA)
        packet[:2] = value, -value
        self.reduce(packet)
        return bool(packet[0] == -packet[1])

    def agree(self, choice: float) -> None:
        """Raise on all ranks unless all have made the same choice."""
        if not self.are_equal(choice):
            raise ValueError(
                "with comm, every rank must pass the same method and options. Spelling out a "
                "default can change another: line_search, c1 and c2 turn predict off."
            )


class SingleProcess:
    """The same calls, for a run without `comm`."""

    rank, prepare = 0, None

    def together(self, step: Callable[[], T]) -> T:
        return step()

    def total(self, count: int) -> int:
        return count

    def before(self, count: int) -> int:
        return 0

    def are_equal(self, value: float) -> bool:
        return True

    def agree(self, choice: float) -> None:
        pass
