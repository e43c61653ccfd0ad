"""Read a LAS or LAZ file's header and records, and check that they agree."""

import copy
import mmap
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import lazrs
import numpy as np

from pdal_optd.crs.las_header import las_crs
from pdal_optd.errors import DataError, OptdError, about, warn
from pdal_optd.formats.las import early_decompression
from pdal_optd.kernels.threads import chunks

CHUNK_POINTS = 6_000_000
_WAY_OUT = "Copy or export it again."
_LASZIP = ("laszip encoded", 22204)
_WAVEFORMS = ("LASF_Spec", 65535)
_UNCHUNKED, _LAYERED = 1, 3


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    with about(path):
        try:
            yield
        except (OptdError, OSError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
            raise
        except BaseException as error:  # a panic in lazrs is no Exception
            raise DataError(f"It is damaged or cut short ({error}). {_WAY_OUT}") from error


def _records_at(file: BinaryIO, start: int, count: int, extended: bool, end: int) -> list[Any]:
    """VLRs as they are stored. Those that laspy has parsed it would write back differently."""
    layout = struct.Struct("<2x16sHQ32s" if extended else "<2x16sHH32s")
    records = []
    for _ in range(count):
        file.seek(min(start, end))
        user, record, length, description = layout.unpack(file.read(layout.size).ljust(layout.size))
        start += layout.size + length
        if start > end:
            raise DataError(f"It is damaged or cut short: a VLR runs past its end. {_WAY_OUT}")
        user, description = (
            text.split(b"\0")[0].decode("ascii", "ignore") for text in (user, description)
        )
        records.append(
            laspy.VLR(
                user,
                record,
                description,
                b"" if (user, record) == _WAVEFORMS else file.read(length),
            )
        )
    return records


def kind_of(record: Any) -> tuple[str, int]:
    return record.user_id, record.record_id


class LasFile:
    """A checked header, and the records on demand."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path), path.open("rb") as file:
            self._size, start = path.stat().st_size, file.read(247)
            if start[:4] != b"LASF":
                cause = "It does not start as a LAS file does" if start else "It is empty"
                raise DataError(f"{cause}. Check its extension, or export it again.")
            header_size, _, vlrs = struct.unpack_from("<HII", start, 94)
            self._vlrs = _records_at(file, header_size, vlrs, False, self._size)
            evlr_start, evlrs = struct.unpack_from("<QI", start, 235) if start[25] >= 4 else (0, 0)
            self._evlrs = _records_at(file, evlr_start, evlrs, True, self._size)
            file.seek(0)
            self.header = laspy.LasHeader.read_from(file, read_evlrs=True)
            self.count = int(self.header.point_count) or struct.unpack_from("<I", start, 107)[0]
            self.dtype = self.header.point_format.dtype()
            if not np.isfinite([*self.header.scales, *self.header.offsets]).all():
                raise DataError(f"Its header has no usable scale or offset. {_WAY_OUT}")
            self._laszip = next((v.record_data for v in self._vlrs if kind_of(v) == _LASZIP), b"")
            self._check_count(file)
            self.crs = las_crs(self.header)

    def _points_held(self, file: BinaryIO) -> int:
        """For LAZ, an upper limit wherever the format does not store the last chunk's size."""
        header, start = self.header, self.header.offset_to_point_data
        if not header.are_points_compressed:
            later = (
                header.start_of_first_evlr * bool(self._evlrs),
                header.start_of_waveform_data_packet_record,
            )
            end = min(
                place for place in (*later, self._size) if place >= start or place == self._size
            )
            return max(end - start, 0) // self.dtype.itemsize
        if self._laszip[0] == _UNCHUNKED:
            return 1000 * self._size
        file.seek(start)
        table = int.from_bytes(file.read(8), "little", signed=True)
        file.seek(max(table, 0) + 4)
        if table + 8 > self._size or (
            table > 0 and int.from_bytes(file.read(4), "little") > self._size
        ):
            raise DataError(
                f"It is cut short: its {self.count:,} points do not fit in it. {_WAY_OUT}"
            )
        file.seek(start)
        listed = lazrs.read_chunk_table(file, lazrs.LazVlr(self._laszip))
        held = sum(points for points, _ in listed)
        if self._laszip[0] == _LAYERED and listed and listed[-1][1] > self.dtype.itemsize + 4:
            file.seek(start + 8 + sum(size for _, size in listed[:-1]) + self.dtype.itemsize)
            held += int.from_bytes(file.read(4), "little") - listed[-1][0]
        return int(held)

    def _check_count(self, file: BinaryIO) -> None:
        if not self.count and self.header.are_points_compressed:
            return
        held = self._points_held(file)
        if held < self.count:
            raise DataError(
                f"Its header claims {self.count:,} points, but it holds at most {held:,}: "
                f"it is cut short or damaged. {_WAY_OUT}"
            )
        if held > self.count and not self.header.are_points_compressed:
            warn(
                f"{self.path}: {held - self.count:,} records beyond the header's count "
                "were not read."
            )

    def _fill(self, buffers: Iterable[np.ndarray], first: int = 0) -> Iterator[np.ndarray]:
        with _reading(self.path), self.path.open("rb") as file:
            file.seek(self.header.offset_to_point_data)
            if not self.count or not self.header.are_points_compressed:
                fill: Any = file.readinto
            elif self._laszip[0] == _UNCHUNKED:  # lazrs panics on these old files
                import laszip

                file.seek(0)
                fill = laszip.LasUnZipper(file).decompress_into
            else:
                decompressor = lazrs.ParLasZipDecompressor(file, self._laszip)
                fill = decompressor.decompress_many
                if first:
                    decompressor.seek(first)
            for buffer in buffers:
                fill(buffer.view(np.uint8))
                yield buffer

    def in_chunks(self, points: int) -> Iterator[np.ndarray]:
        early_decompression.finish(self.path)
        starts = range(0, self.count, points)
        return self._fill(np.empty(min(points, self.count - start), self.dtype) for start in starts)

    def read(self) -> np.ndarray:
        with about(self.path):
            # Not np.empty, whose huge pages can take a virtual machine long to provide.
            memory = mmap.mmap(-1, self.count * self.dtype.itemsize + 1, access=mmap.ACCESS_COPY)
            records = np.frombuffer(memory, self.dtype, self.count)
        with early_decompression.finish(self.path) as ready:
            first = min(len(ready) // self.dtype.itemsize, self.count)
            records[:first].view(np.uint8)[:] = ready[: first * self.dtype.itemsize]
        rest = records[first:]
        for _ in self._fill((rest[chunk] for chunk in chunks(len(rest), CHUNK_POINTS)), first):
            pass
        return records

    def header_for_subset(self) -> Any:
        header = copy.copy(self.header)
        header.global_encoding = copy.copy(header.global_encoding)
        if header.version.minor == 0:
            header.version = laspy.header.Version(1, 1)
            header.extra_vlr_bytes = b""
            warn(f"{self.path} is LAS 1.0, which is no longer written. The output is LAS 1.1.")
        encoding = header.global_encoding
        if header.point_format.has_waveform_packet:
            warn(
                f"{self.path}: waveform packets are left behind. "
                "The kept records still hold their offsets."
            )
            encoding.waveform_data_packets_internal = False
            encoding.waveform_data_packets_external = False
        header.start_of_waveform_data_packet_record = 0
        # A COPC index and a LAX index describe the order of points that are now gone.
        stale = ("copc", "entwine")
        vlrs, evlrs = (
            laspy.vlrs.vlrlist.VLRList(
                v
                for v in records
                if v.user_id not in stale
                and kind_of(v) not in (_LASZIP, _WAVEFORMS, ("LAStools", 30))
            )
            for records in (self._vlrs, self._evlrs)
        )
        header._vlrs = vlrs  # the public setter would rebuild the extra bytes record
        header.evlrs = evlrs
        return header
