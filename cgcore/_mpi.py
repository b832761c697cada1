"""The collective calls of a distributed solve."""

import functools
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from cgcore._core.space import MAXIMA
from cgcore._load import import_extra
from cgcore._types import Options, Vector

T = TypeVar("T")

# These steer no decision of the solver, so ranks may differ in them.
LOCAL = frozenset(
    ("comm", "disp", "given", "history", "inplace", "progress", "return_all", "workers")
)


@functools.cache
def operation() -> Any:
    """Max over the head of a packet and sum over the rest, so that one call carries both."""
    mpi = import_extra("mpi4py.MPI", "mpi", "comm")

    def combine(incoming: Any, kept: Any, datatype: Any) -> None:
        a, b = np.frombuffer(incoming), np.frombuffer(kept)
        with np.errstate(all="ignore"):
            np.maximum(a[:MAXIMA], b[:MAXIMA], out=b[:MAXIMA])
            b[MAXIMA:] += a[MAXIMA:]

    return mpi.Op.Create(combine, commute=True)


@functools.cache
def packet_type(width: int) -> Any:
    """A packet travels as one element, which MPI cannot split between its two parts."""
    return import_extra("mpi4py.MPI", "mpi", "comm").DOUBLE.Create_contiguous(width).Commit()


def fingerprint(name: str, settings: Options) -> float:
    shared = {key: value for key, value in settings.items() if key not in LOCAL}
    shared["precond"] = shared["precond"] is None
    return zlib.crc32(repr((name, sorted(shared.items()))).encode())


class Team:
    """The ranks of one communicator."""

    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r:.60}")
        self.in_place = import_extra("mpi4py.MPI", "mpi", "comm").IN_PLACE
        self.comm, self.rank = comm, comm.Get_rank()

    def reduce(self, packet: Vector) -> None:
        self.comm.Allreduce(self.in_place, [packet, 1, packet_type(packet.size)], operation())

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

    def survey(self, n: int, watched: bool, choices: float) -> tuple[int, bool]:
        """The global n, and whether any rank watches. `choices` must be the same on all."""
        packet = np.zeros(MAXIMA + 1)
        packet[:3], packet[-1] = (watched, choices, -choices), n
        self.reduce(packet)
        if packet[1] != -packet[2]:
            raise ValueError("with comm, every rank must pass the same method and options")
        if packet[-1] == 0:
            raise ValueError("x0 must not be empty on every rank")
        return int(packet[-1]), bool(packet[0])
