"""PLY elements with lists, such as the photos that saw each point. Their rows differ in length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.formats.fields import Rows, cut_short, text_lines
from pdal_optd.kernels.jit import int64, kernel


class Property(NamedTuple):
    name: str
    kind: np.dtype  # of the number, or of a list's items
    length_kind: np.dtype | None = None  # of the number with which a list starts


@kernel
def _split_rows(
    data: np.ndarray, sizes: np.ndarray, big_endian: bool, starts: np.ndarray, numbers: np.ndarray
) -> bool:
    """Walk the rows in the bytes `data`. Returns False if it ends before they do.

    `sizes` (properties, 2) has the bytes of a list's length, or 0 for a single number, and the
    bytes of an item. It fills `starts` (rows + 1) with each row's first byte, and `numbers`
    (rows, bytes) with the single numbers.
    """
    at = int64(0)
    for row in range(len(numbers)):
        starts[row], filled = at, 0
        for n in range(len(sizes)):
            length_bytes, item_bytes = sizes[n, 0], sizes[n, 1]
            if at + (length_bytes or item_bytes) > len(data):
                return False
            if length_bytes:
                length = int64(0)
                for place in range(length_bytes):
                    byte = data[at + (place if big_endian else length_bytes - 1 - place)]
                    length = min(length * 256 + byte, len(data))
                at += length_bytes + length * item_bytes
            else:
                for place in range(item_bytes):
                    numbers[row, filled + place] = data[at + place]
                at, filled = at + item_bytes, filled + item_bytes
    starts[len(numbers)] = at
    return at <= len(data)


@dataclass(frozen=True, kw_only=True)
class _BinaryRows(Rows):
    data: np.ndarray  # the rows' bytes, with their lists
    lengths: np.ndarray  # of each row, in bytes

    def as_bytes(self, mask: np.ndarray, flags: np.ndarray | None) -> Iterator[bytes]:
        chosen = self.data[np.repeat(mask, self.lengths)]
        if flags is not None:
            chosen = np.insert(chosen, np.cumsum(self.lengths[mask]), flags)
        yield chosen.tobytes()


def binary_rows(
    file: BinaryIO, properties: Sequence[Property], dtype: np.dtype, count: int, big_endian: bool
) -> Rows:
    """Read `count` rows that have lists. `dtype` describes their other, single numbers."""
    start, data = file.tell(), np.fromfile(file, np.uint8)
    if count * (dtype.itemsize + 1) > len(data):
        raise cut_short(count)
    sizes = [
        (0 if p.length_kind is None else p.length_kind.itemsize, p.kind.itemsize)
        for p in properties
    ]
    starts, numbers = np.empty(count + 1, np.int64), np.empty((count, dtype.itemsize), np.uint8)
    if not _split_rows(data, np.array(sizes, np.int64), big_endian, starts, numbers):
        raise cut_short(count)
    file.seek(start + int(starts[-1]))
    records = numbers.view(dtype)[:, 0] if dtype.itemsize else np.empty(count, dtype)
    return _BinaryRows(records, data=data[: starts[-1]], lengths=np.diff(starts))


def _single_numbers(line: bytes, properties: Sequence[Property]) -> bytes:
    words, at, numbers = line.split(), 0, []
    try:
        for known in properties:
            if known.length_kind is None:
                numbers.append(words[at])
            else:
                at += abs(int(words[at]))
            at += 1
    except (IndexError, ValueError):
        at = -1
    if at != len(words):
        raise DataError("Its points do not fit the lists in its header. Export it again.")
    return b" ".join(numbers)


def text_rows(file: BinaryIO, properties: Sequence[Property], dtype: np.dtype, count: int) -> Rows:
    lines = text_lines(file, count)
    numbers = [_single_numbers(line, properties) for line in lines]
    return Rows(Rows.parsed(numbers, dtype) if dtype.itemsize else np.empty(count, dtype), lines)
