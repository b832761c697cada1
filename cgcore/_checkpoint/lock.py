"""Keeps a second run off a checkpoint's path.

The lock is the system's, on a file beside the checkpoint, so it ends with the process however that
ends.
"""

import contextlib
import errno
import os
import sys
import weakref

HELD = errno.EAGAIN, errno.EACCES, errno.EDEADLK  # Any other error says that there are no locks.

if sys.platform == "win32":
    import msvcrt

    def lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    def __init__(self, path: str) -> None:
        self.path = path
        self.holding: weakref.finalize[..., Lock] | None = None

    def acquire(self) -> None:
        """It does nothing if the lock is held already."""
        name = f"{self.path}.lock"
        while self.holding is None:
            descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self.take(descriptor)
                # The last holder may have removed the file since it was opened.
                if os.path.exists(name) and os.path.samestat(os.fstat(descriptor), os.stat(name)):
                    self.holding = weakref.finalize(self, unlock, name, descriptor, os.getpid())
            finally:
                if self.holding is None:
                    os.close(descriptor)

    def take(self, descriptor: int) -> None:
        try:
            lock(descriptor)
        except OSError as error:
            if error.errno in HELD:
                raise RuntimeError(
                    f"checkpoint {self.path!r} is in use by another run; wait for that to end, or "
                    "give each run a path of its own"
                ) from None

    def release(self) -> None:
        holding, self.holding = self.holding, None
        if holding is not None:
            holding()


def unlock(name: str, descriptor: int, owner: int) -> None:
    """Windows cannot remove an open file, and elsewhere a closed one may be another run's."""
    steps = [lambda: os.close(descriptor)]
    if os.getpid() == owner:
        steps.insert(sys.platform == "win32", lambda: os.remove(name))
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        for step in reversed(steps):
            stack.callback(step)
