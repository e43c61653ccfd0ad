"""How much memory this process may still take, and how many cores."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil


def _container_limits() -> list[int]:
    limits = []
    with suppress(OSError):
        own = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        group = Path("/sys/fs/cgroup" + own)
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    return limits


def available_memory() -> int:
    """The least of the machine's free memory and any limit on this process."""
    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        limits += _container_limits()
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(address_space - process.memory_info().vms)
    return min(limits)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def give_back_memory() -> None:
    """Return freed memory to the system. The GNU C library keeps it, for arrays that are small."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
