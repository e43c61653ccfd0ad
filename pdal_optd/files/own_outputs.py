"""Remember which files `optd reduce` wrote, so that it may write over them unasked.

A file is known by its size and content, so one that was edited since is the user's. The marks are
empty files in the user's cache folder; where that cannot be written, nothing is remembered.
"""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

_MOST_MARKS = 20_000


def _folder() -> Path:
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "pdal-optd", "outputs")


def _mark(path: Path) -> Path:
    with path.open("rb") as file:
        content = hashlib.file_digest(file, "sha1").hexdigest()
    return _folder() / f"{path.stat().st_size}-{content}"


def remember(path: Path) -> None:
    with suppress(OSError, RuntimeError):
        _folder().mkdir(parents=True, exist_ok=True)
        _mark(path).touch()
        if len(names := os.listdir(_folder())) > _MOST_MARKS:
            marks = sorted((_folder() / name for name in names), key=os.path.getmtime)
            for mark in marks[: _MOST_MARKS // 2]:
                mark.unlink()


def is_own(path: Path) -> bool:
    with suppress(OSError, RuntimeError):
        # By size first, which spares reading a large original.
        return any(_folder().glob(f"{path.stat().st_size}-*")) and _mark(path).exists()
    return False
