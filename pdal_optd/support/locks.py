"""Advisory file locks, which the system drops when their holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock on `path`. Without `wait`, raise TimeoutError if another process has it."""
    from filelock import FileLock  # slow to import, and most runs lock nothing

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path, timeout=-1 if wait else 0):
        yield
