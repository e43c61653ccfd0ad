"""Read and write text that may be gzipped, as in cloud.csv.gz."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pdal_optd.errors import DataError
from pdal_optd.support.atomic import replacing

# Coordinates pack to a third or a tenth. A file made to fill the memory grows 1,000 times.
_MOST_GROWTH, _ALWAYS_ALLOWED = 100, 50 * 10**6


class _Unpacking(io.RawIOBase):
    """Unpacks a gzipped file, and stops once that has given far more than it has taken."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._text = packed, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._text.readinto(memoryview(buffer)[:_ALWAYS_ALLOWED])
        if self._text.tell() > _ALWAYS_ALLOWED + _MOST_GROWTH * self._packed.tell():
            raise DataError(
                f"It unpacks to more than {_MOST_GROWTH} times its size, which no cloud does. "
                "If you trust it, unpack it first."
            )
        return count


def text_extension(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def reading(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """Open the text, and say if it was gzipped.

    A browser may have unpacked it and left the name.
    """
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file, False
            return
        try:
            with io.BufferedReader(_Unpacking(file), 1 << 20) as unpacked:
                yield unpacked, True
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
