"""Text under a further extension .gz."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pdal_optd.errors import DataError
from pdal_optd.support.atomic import replacing


def text_extension(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def reading(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """The text, and whether it was gzipped: a browser may have unpacked it, and left the name."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file, False
            return
        try:
            with gzip.open(file) as unpacked:
                yield unpacked, True  # type: ignore[misc]
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"It is damaged or cut short ({error}). Copy it again.") from None


@contextmanager
def writing(target: Path) -> Iterator[IO[bytes]]:
    with replacing(target) as partial, partial.open("wb") as file:
        if target.suffix.lower() != ".gz":
            yield file
            return
        # Without a name or a time, the same points give the same bytes.
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
            yield packed  # type: ignore[misc]
