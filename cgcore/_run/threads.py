"""How many threads a solve may use."""

import contextlib
import math
import os
from pathlib import Path

from cgcore._options.settings import Settings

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
