"""Write files so that they appear whole or not at all: under another name first, then renamed."""

import json
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pdal_optd.errors import DataError, UsageError, about

FORMAT = 1
_ABANDONED_AFTER = 600  # seconds without a write


def refuse_overwriting(target: Path, *inputs: Path) -> None:
    for path in inputs:
        with suppress(OSError):
            if target.samefile(path):
                raise UsageError(f"{target} is the input {path}. Write to another file.")


def check_writable(target: Path) -> None:
    """Fail before the work is done rather than after."""
    with about(target):
        if target.exists() and not target.is_file():
            raise DataError("This is not a regular file. Name a file to write.")
        folder = next(parent for parent in target.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise DataError(f"Nothing can be written in {folder}. Write elsewhere.")


def _is_abandoned(partial: Path) -> bool:
    """Whether the process that was writing a partial file, whose id is in its name, is gone."""
    if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER:
        return True
    import psutil

    return not psutil.pid_exists(int(partial.suffixes[-2][1:]))


def _hidden_beside(target: Path, kind: str = "") -> Path:
    """A name for this process's work on a target. What a killed one left for it is removed."""
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix, own = f".optd-{zlib.crc32(os.fsencode(target.name)):08x}", f".{os.getpid()}.partial"
    for left in target.parent.glob(f"{prefix}.*.partial"):
        with suppress(OSError, ValueError):
            if not left.name.endswith(own) and _is_abandoned(left):
                (shutil.rmtree if left.is_dir() else os.unlink)(left)
    return target.with_name(prefix + kind + own)


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A folder for trial files, on the target's disk."""
    with about(target):
        (folder := _hidden_beside(target.resolve(), ".trials")).mkdir(exist_ok=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the target's place only if the block succeeds."""
    with about(target):
        partial = _hidden_beside(real := target.resolve())
        try:
            yield partial
            with partial.open("ab") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(real, partial)
            partial.replace(real)
        finally:
            partial.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with replacing(target) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_json(target: Path, content: object) -> None:
    write_text(target, json.dumps(content, indent=2) + "\n")


def check_format(path: Path, version: object) -> None:
    if version != FORMAT:
        raise DataError(
            f"{path} has format {version}, and this release reads {FORMAT}. Upgrade pdal-optd."
        )


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our own JSON files, and check its format's version."""
    with about(path):
        content = json.loads(path.read_bytes())
    check_format(path, content.get("format"))
    return dict(content)
