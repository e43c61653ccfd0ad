"""Read a LAS or LAZ file's point records, as raw structured arrays."""

import mmap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import lazrs
import numpy as np

from pdal_optd.errors import DataError, OptdError, about, warn
from pdal_optd.formats.las import early_decompression
from pdal_optd.formats.las.chunks import Compression, uncompressed_count
from pdal_optd.formats.las.extra_bytes import without_ranges
from pdal_optd.formats.las.header import (
    LASZIP,
    WAVEFORM_FLAGS,
    WAVEFORMS,
    WAY_OUT,
    Header,
    Record,
    damaged,
)
from pdal_optd.kernels.threads import chunks

CHUNK_POINTS = 6_000_000
_FIRST_VERSION_OF_FORMAT = (1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 4)  # the minor version, by point format


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    with about(path):
        try:
            yield
        except (OptdError, OSError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
            raise
        except BaseException as error:  # a panic in lazrs is no Exception
            raise damaged(str(error)) from error


def _still_true(records: tuple[Record, ...]) -> tuple[Record, ...]:
    """The VLRs that also hold for a subset. Spatial indexes, for one, do not."""
    return tuple(
        without_ranges(record)
        for record in records
        if record.kind[0] not in ("copc", "entwine")
        and record.kind not in (LASZIP, WAVEFORMS, ("LAStools", 30))
    )


class LasFile:
    """A checked header, and the records on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path), path.open("rb") as file:
            size = path.stat().st_size
            self.header = Header.read(file, size)
            self.dtype = self.header.dtype
            self._compression = None
            if self.header.compressed:
                self._compression = Compression(self.header, file, size)
                self.count = self._checked(self._compression.count(self.header, file, size))
            else:
                self.count = self._checked(uncompressed_count(self.header, file, size))
            self.crs = self.header.crs

    def _checked(self, held: int | None) -> int:
        """The number of points that the file has `held`, after comparing it with the header's."""
        claimed = self.header.claimed_count
        if held is None:
            raise DataError(
                f"Its header claims {claimed:,} points. It holds more than that, and how many "
                f"cannot be told: it is unfinished or damaged. {WAY_OUT}"
            )
        if held < claimed:
            raise DataError(
                f"Its header claims {claimed:,} points, but it holds at most {held:,}: "
                f"it is cut short or damaged. {WAY_OUT}"
            )
        if held > claimed:
            warn(
                f"{self.path}: Its header claims {claimed:,} points, but it holds {held:,}. "
                "All are read."
            )
        return held

    def _filler(self, file: BinaryIO) -> Callable[[Any], object]:
        """A function that fills a buffer with the next records."""
        file.seek(self.header["points_start"])
        if not self.count or self._compression is None:
            return file.readinto  # type: ignore[attr-defined]
        if not self._compression.suits_lazrs:
            import laszip

            file.seek(0)
            return laszip.LasUnZipper(file).decompress_into
        return lazrs.ParLasZipDecompressor(file, self._compression.record).decompress_many

    def _fill(self, buffers: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        with _reading(self.path), self.path.open("rb") as file:
            fill = self._filler(file)
            for buffer in buffers:
                fill(buffer.view(np.uint8))
                yield buffer

    def in_chunks(self, points: int) -> Iterator[np.ndarray]:
        early_decompression.finish(self.path)
        starts = range(0, self.count, points)
        return self._fill(np.empty(min(points, self.count - start), self.dtype) for start in starts)

    def read(self) -> np.ndarray:
        """All records at once."""
        with about(self.path):
            # np.empty would ask for huge pages, which a virtual machine can take long to provide.
            memory = mmap.mmap(-1, self.count * self.dtype.itemsize + 1, access=mmap.ACCESS_COPY)
            records = np.frombuffer(memory, self.dtype, self.count)
        compression = self._compression
        with early_decompression.finish(self.path) as ready:
            if compression and compression.suits_lazrs:
                first = min(len(ready) // self.dtype.itemsize, self.count)
                records[:first].view(np.uint8)[:] = ready[: first * self.dtype.itemsize]
                with _reading(self.path), self.path.open("rb") as file:
                    compression.decompress(file, records, first, CHUNK_POINTS)
                return records
        for _ in self._fill(records[chunk] for chunk in chunks(self.count, CHUNK_POINTS)):
            pass
        return records

    def header_for_subset(self, is_converted: bool = False) -> Header:
        """The header with which to write some of these records.

        Where it `is_converted` to another point format, that sees to the version and waveforms.
        """
        header = self.header
        header = replace(header, vlrs=_still_true(header.vlrs), evlrs=_still_true(header.evlrs))
        if is_converted:
            return header
        minor = max(header["minor"], _FIRST_VERSION_OF_FORMAT[header.format_id])
        if minor != header["minor"]:
            cause = (
                "is no longer written" if minor == 1 else f"has no point format {header.format_id}"
            )
            warn(
                f"{self.path} is LAS 1.{header['minor']}, which {cause}. "
                f"The output is LAS 1.{minor}."
            )
            header = replace(header, padding=b"")
        header = header.in_version(minor).with_fields(waveforms_start=0)
        if header.point_format.has_waveform_packet:
            warn(
                f"{self.path}: waveform packets are left behind. "
                "The kept records still hold their offsets."
            )
            header = header.with_fields(encoding=header["encoding"] & ~WAVEFORM_FLAGS)
        return header
