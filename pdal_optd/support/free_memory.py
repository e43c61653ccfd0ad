"""How much memory this process may still take."""

from contextlib import suppress
from pathlib import Path


def available_memory() -> int | None:
    """The least of the machine's free memory and any limit on this process. None where unknown."""
    limits = []
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with suppress(OSError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        )
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    with suppress(OSError, ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(
                limit
                - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            )
    return min(limits, default=None)
