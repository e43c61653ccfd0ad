"""Advisory file locks, which the system drops when their holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, wait: float = -1) -> Iterator[None]:
    """Hold the lock on `path`. Raise TimeoutError after `wait` seconds; by default, never."""
    from filelock import FileLock  # slow to import, and most runs lock nothing

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path, timeout=wait):
        yield
