"""How many threads a solve may use, and how a batch is shared among them."""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from cgcore._options.settings import Settings
from cgcore._types import T

LONG = 100_000  # variables; the core starts no thread for fewer, so the system need not be asked
MOST_BY_DEFAULT = 8  # a few threads saturate the memory


def choose_threads(settings: Settings, n: int) -> int:
    if settings.threads is not None:
        return settings.threads
    if settings.comm is not None or n < LONG:  # the ranks have the cores
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    most = int(limit) if limit.isdecimal() and int(limit) > 0 else MOST_BY_DEFAULT
    return min(allowed_cores(), most)


def allowed_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


def cpu_quota(root: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> float:
    """In cores: the least that this process's control group, or any above it, allows."""
    groups = [Path()]
    with contextlib.suppress(OSError, IndexError):
        groups += [Path(line.split(":/", 1)[1]) for line in own.read_text().splitlines()]
    quotas = [math.inf]
    for group in {above for listed in groups for above in (listed, *listed.parents)}:
        version_1 = [root / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([root / group / "cpu.max"], version_1):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                quotas.append(quota / period if quota > 0 else math.inf)
    return min(quotas)


def share_out(
    work: Callable[[Iterator[T]], None],
    jobs: Iterator[T],
    workers: int,
    cancelled: threading.Event | None = None,
) -> None:
    """Call `work` on each thread, with the jobs that it takes in turn. An exception on any thread
    sets `cancelled`, after which no job is taken."""
    if workers == 1:
        work(jobs)
        return
    from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait  # slow to import

    lock, stop = threading.Lock(), cancelled or threading.Event()

    def taken() -> Iterator[T]:
        while not stop.is_set():
            with lock:
                job = next(jobs, None)
            if job is None:
                return
            yield job

    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(work, taken()) for _ in range(workers)}
            while pending:  # Without a timeout, Ctrl-C could not break in on Windows.
                finished, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        except BaseException:
            stop.set()
            raise
