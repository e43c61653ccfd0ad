"""Check a LAZ file's chunks, and count the points that a file really holds.

A writer that was interrupted leaves a wrong count in the header, so that alone is not trusted.
"""

import struct
from bisect import bisect_left
from itertools import pairwise
from typing import BinaryIO

import lazrs
import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.formats.las.header import LASZIP, WAY_OUT, Header, damaged

_UNCHUNKED, _LAYERED = 1, 3
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}  # by LASzip's item type; each extra byte has a layer too
_MOST_POINTS_PER_BYTE = 1000
_LARGEST_CHUNK = 5 * 10**6  # in points; lazrs allocates a whole chunk, even a nearly empty one
_FLUSHED_BYTES = 8  # some encoders end a chunk with a few more bytes than it needs


class Compression:
    """What a LAZ file says of its chunks."""

    def __init__(self, header: Header, file: BinaryIO, size: int) -> None:
        found = header.records_of_kind(LASZIP)
        if not found or len(found[0].data) < 40:
            raise damaged("it is marked as compressed, but does not say how")
        self.record = found[0].data
        self.kind = self.record[0]
        items = list(struct.iter_unpack("<3H", self.record[34:]))
        extra = header["record_length"] - header.point_format.size
        usual = bytes(lazrs.LazVlr.new_for_compression(header.format_id, extra).record_data())
        expected = [item[:2] for item in struct.iter_unpack("<3H", usual[34:])]
        if [item[:2] for item in items] != expected or self.record[32] != len(items):
            raise damaged("its compression is for other records than its header's")
        self.start = header["points_start"] + 8
        # The points and bytes of each chunk. Without this table, only the slower LASzip reads a
        # file.
        self.chunks: list[tuple[int, int]] | None = None
        if self.kind != _UNCHUNKED and size > self.start:
            self.chunks = self._read_table(file, size)
        if self.kind == _LAYERED:
            layers = sum(_LAYERS.get(item, length) for item, length, _ in items)
            self._check_layers(file, header["record_length"], layers)
        self.suits_lazrs = (
            self.chunks is not None
            and all(version < 4 for *_, version in items)
            and all(points <= _LARGEST_CHUNK for points, _ in self.chunks)
        )

    def _read_table(self, file: BinaryIO, size: int) -> list[tuple[int, int]] | None:
        file.seek(self.start - 8)
        place = int.from_bytes(file.read(8), "little", signed=True)
        if place == -1:  # a writer that could not seek has put it last
            file.seek(size - 8)
            place = int.from_bytes(file.read(8), "little", signed=True)
            place = place if place + 16 <= size else 0
        if place < self.start:
            return None
        file.seek(min(place + 4, size))
        if place + 8 > size or int.from_bytes(file.read(4), "little") > size // 4:
            raise DataError(f"It is cut short: its points do not fit in it. {WAY_OUT}")
        file.seek(self.start - 8)
        chunks = list(lazrs.read_chunk_table(file, lazrs.LazVlr(self.record)))
        if self.start + sum(length for _, length in chunks) > size:
            raise damaged("its chunks run past its end")
        return chunks

    def _check_layers(self, file: BinaryIO, record_length: int, layers: int) -> None:
        """Refuse impossible layer sizes. lazrs would allocate them, and abort if that failed."""
        start = self.start
        for _, length in self.chunks or ():
            file.seek(start + record_length + 4)
            if length > record_length and np.fromfile(file, "<u4", layers).sum() > length:
                raise damaged("a chunk's layers run past its end")
            start += length

    def decompress(self, file: BinaryIO, records: np.ndarray, first: int, at_once: int) -> None:
        """Fill `records` from the row `first` on, which starts a chunk; `at_once` rows per call."""
        sizes = np.cumsum([(0, 0), *(self.chunks or ())], axis=0)
        sizes[:, 0] = sizes[:, 0].clip(max=len(records))
        starts = np.searchsorted(sizes[:, 0], [*range(first, len(records), at_once), len(records)])
        for one, other in pairwise(np.unique(starts)):
            (low, begin), (high, end) = sizes[one], sizes[other]
            file.seek(self.start + begin)
            table = list(map(tuple, np.diff(sizes[one : other + 1], axis=0).tolist()))
            lazrs.decompress_points_with_chunk_table(
                file.read(end - begin), self.record, records[low:high].view(np.uint8), table
            )

    def _decoded(self, chunk: bytes, count: int) -> np.ndarray | None:
        """The first `count` points of a chunk, or None if it has not that many."""
        points = np.empty(count * lazrs.LazVlr(self.record).item_size(), np.uint8)
        try:
            lazrs.decompress_points_with_chunk_table(
                chunk, self.record, points, [(count, len(chunk))]
            )
        except lazrs.LazrsError:
            return None
        return points

    def _points_in(self, chunk: bytes, claimed: int, most: int) -> int | None:
        """How many points the last chunk holds, which it does not store; None if it cannot be told.

        It is the count whose points compress to the same bytes again.
        """
        if 0 < claimed <= most and self._decoded(chunk[:-1], claimed) is None:
            # That count needs every byte. If it needs more than there are, reading will say so.
            return claimed
        counts = range(1, most + 1)
        too_many = bisect_left(counts, True, key=lambda n: self._decoded(chunk, n) is None) + 1
        fitting = []
        for count in range(max(too_many - 64, 1), too_many):
            if self._decoded(chunk[:-1], count) is None:
                again = lazrs.compress_points(
                    lazrs.LazVlr(self.record), self._decoded(chunk, count), False
                )
                fitting += [count] * bytes(again).startswith(chunk, 8)
        if len(fitting) == 1:
            return fitting[0]
        nearly_all = (
            0 < claimed < too_many and self._decoded(chunk[:-_FLUSHED_BYTES], claimed) is None
        )
        return claimed if nearly_all else None

    def count(self, header: Header, file: BinaryIO, size: int) -> int | None:
        """How many points the file holds; None if that cannot be told."""
        claimed = header.claimed_count
        if self.chunks is None:
            holds_data = size > self.start + header["record_length"] and not header.evlrs
            return min(claimed, _MOST_POINTS_PER_BYTE * size) or (None if holds_data else 0)
        chunks = [chunk for chunk in self.chunks if chunk[1] >= header["record_length"]]
        if not chunks or lazrs.LazVlr(self.record).uses_variable_size_chunks():
            return sum(points for points, _ in chunks)
        before = sum(points for points, _ in chunks[:-1])
        most, length = chunks[-1]
        file.seek(self.start + sum(length for _, length in chunks[:-1]))
        chunk = file.read(length)
        if self.kind == _LAYERED:
            return before + int.from_bytes(chunk[header["record_length"] :][:4], "little")
        most = min(most, _MOST_POINTS_PER_BYTE * length)
        if claimed > before + most or most > _LARGEST_CHUNK:
            return min(claimed, before + most) or None
        last = self._points_in(chunk, claimed - before, most)
        return None if last is None else before + last


def uncompressed_count(header: Header, file: BinaryIO, size: int) -> int | None:
    """How many points a LAS file holds, going by its size; None if that cannot be told."""
    start, length, claimed = header["points_start"], header["record_length"], header.claimed_count
    later = (header["evlrs_start"] * bool(header.evlrs), header["waveforms_start"], size)
    end = min(place for place in later if start <= place <= size)
    held, rest = divmod(end - start, length)
    if held <= claimed:
        return held
    file.seek(start + claimed * length)
    beyond = file.read(min(end - file.tell(), 1 << 16))
    if not beyond.strip(b"\0") or beyond[2:].startswith((b"LAStools", b"LASF_")):
        return claimed  # padding, or an appended index
    return None if rest else held
