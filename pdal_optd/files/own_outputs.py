"""Remember which files `optd reduce` wrote, so that it may write over them unasked.

A file is known by its size and its content's hash, so one that was edited since is the user's. Each
is recorded as an empty file of that name in the user's cache folder. Where that cannot be written,
nothing is remembered.
"""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

_MOST_RECORDS = 20_000


def _folder() -> Path:
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "pdal-optd", "outputs")


def _record_of(path: Path) -> Path:
    with path.open("rb") as file:
        content = hashlib.file_digest(file, "sha1").hexdigest()
    return _folder() / f"{path.stat().st_size}-{content}"


def remember(path: Path) -> None:
    with suppress(OSError, RuntimeError):
        _folder().mkdir(parents=True, exist_ok=True)
        _record_of(path).touch()
        if len(names := os.listdir(_folder())) > _MOST_RECORDS:
            records = sorted((_folder() / name for name in names), key=os.path.getmtime)
            for record in records[: _MOST_RECORDS // 2]:
                record.unlink()


def is_own(path: Path) -> bool:
    with suppress(OSError, RuntimeError):
        # By size first, which spares reading a large original.
        return any(_folder().glob(f"{path.stat().st_size}-*")) and _record_of(path).exists()
    return False
