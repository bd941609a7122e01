"""How many cores this process may use. joblib can count them too, but importing it takes longer than most solves."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest quota, in cores, of this process's control group and those above it. Infinite if there is none."""
    quotas = [math.inf]
    for group in _control_groups(root):
        for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # versions 2 and 1
            with suppress(OSError, ValueError, ZeroDivisionError):  # no quota is "max", or -1
                quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
                quotas.append(quota / period if quota > 0 else math.inf)
    return min(quotas)


def _control_groups(root: Path) -> Iterator[Path]:
    """A container sees its own group at the top, whatever its path is said to be."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                top, own = root / "sys/fs/cgroup" / ("cpu" if controllers else ""), Path(path.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))
