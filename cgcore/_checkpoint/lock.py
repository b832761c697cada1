"""Keeps a second run off a checkpoint's path.

The lock is the system's, on a file beside the checkpoint, so it ends with the process however that
ends. A forked child closes its copy at once, or it would hold the lock after its parent was killed.
"""

import contextlib
import errno
import os
import sys
import weakref
from collections.abc import Callable

HELD = errno.EAGAIN, errno.EACCES, errno.EDEADLK  # Any other error says that there are no locks.
# The last holder may remove the file just after it has been opened. If it seems to be another file
# so many times running, the file system's inode numbers cannot be trusted.
MOST_TRIES = 10

if sys.platform == "win32":
    import msvcrt

    def lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def unlock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)


class Lock:
    def __init__(self, path: str) -> None:
        self.path, self.name = path, os.path.abspath(f"{path}.lock")
        self.holding: weakref.finalize[..., Lock] | None = None
        self.descriptor = -1

    def acquire(self) -> None:
        """It does nothing if the lock is held already."""
        tries = 0
        while self.holding is None:
            descriptor, tries = os.open(self.name, os.O_RDWR | os.O_CREAT, 0o666), tries + 1
            try:
                self.take(descriptor)
                if tries == MOST_TRIES or self.is_named(descriptor):
                    self.descriptor = descriptor
                    self.holding = weakref.finalize(self, give_up, self.name, descriptor)
                    held.add(self)
            finally:
                if self.holding is None:
                    os.close(descriptor)

    def is_named(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), os.stat(self.name))
        except FileNotFoundError:
            return False

    def take(self, descriptor: int) -> None:
        try:
            lock(descriptor)
        except OSError as error:
            if error.errno not in HELD:
                return
            advice = "; wait for that to end"
            if any(other.name == self.name for other in list(held)):
                advice = " in this process; finish or delete the Solver that has it"
            raise RuntimeError(
                f"checkpoint {self.path!r} is in use by another run{advice}, or give each run a "
                "path of its own"
            ) from None

    def release(self) -> None:
        holding, self.holding = self.holding, None
        held.discard(self)
        if holding is not None:
            holding()


held: "weakref.WeakSet[Lock]" = weakref.WeakSet()


def give_up(name: str, descriptor: int) -> None:
    """Windows cannot remove an open file, and elsewhere an unlocked one may be another run's."""
    steps: list[Callable[[], None]] = [lambda: unlock(descriptor), lambda: os.close(descriptor)]
    steps.insert(2 * (sys.platform == "win32"), lambda: os.remove(name))
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        for step in reversed(steps):
            stack.callback(step)


def forget_in_child() -> None:
    for inherited in list(held):
        if inherited.holding is not None and inherited.holding.detach():
            with contextlib.suppress(OSError):
                os.close(inherited.descriptor)
    held.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=forget_in_child)
