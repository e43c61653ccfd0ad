"""Make the paths in options absolute, so that jobs in other folders find the same files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from pdal_optd.support.digest import digest

_folder: ContextVar[str] = ContextVar("folder", default="")


@contextmanager
def paths_from(folder: str) -> Iterator[None]:
    """Count the relative paths that are read inside from this folder, and not the current one."""
    token = _folder.set(os.path.expanduser(folder))
    try:
        yield
    finally:
        _folder.reset(token)


def absolute_path(typed: str) -> str:
    return os.path.abspath(os.path.join(_folder.get(), os.path.expanduser(typed)))


def stamp_of_files(paths: Iterable[str | os.PathLike]) -> str:
    """A text that changes when one of these files does. Empty and missing ones do not count."""
    facts = []
    for path in paths:
        with suppress(OSError, ValueError):
            if (status := os.stat(path)).st_size:
                facts.append([str(path), status.st_size, status.st_mtime_ns])
    return digest(facts)
