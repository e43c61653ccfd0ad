"""Find the points that have exactly the same coordinates, and put all but one of each last.

A 32-bit hash of every point is sorted, which is quick and small. Only the few points that share a
hash are then compared by their coordinates.
"""

from dataclasses import dataclass

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.keys import DUPLICATE, REQUIRED
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.sorting import split_by_top_bits
from pdal_optd.kernels.threads import chunks, in_parallel, taken

_FILTER_SHIFT = 10  # a table of the hashes' top 22 bits stays in the processor's cache
_POINTS_PER_PIECE = 1 << 20
_RANGE_BITS = 6
_ROW_BITS = np.uint64(32)


@kernel
def _hash_points(columns: tuple[np.ndarray, ...], first_row: int, hashes: np.ndarray) -> None:
    """Fill `hashes` (uint32) for as many rows of the X, Y and Z `columns`, from `first_row` on."""
    x, y, z = columns[0][first_row:], columns[1][first_row:], columns[2][first_row:]
    for n in range(len(hashes)):
        # Adding 0 turns a negative zero into a positive one, which has other bits.
        mixed = np.float64(x[n] + 0.0).view(np.int64)
        mixed = (mixed ^ (mixed >> 32)) * 0x2545F4914F6CDD1D + np.float64(y[n] + 0.0).view(np.int64)
        mixed = (mixed ^ (mixed >> 32)) * 0x61C8864680B583EB + np.float64(z[n] + 0.0).view(np.int64)
        hashes[n] = (mixed ^ (mixed >> 32)) * 0x3C79AC492BA7B653 >> 32


def _repeated(hashes: np.ndarray) -> np.ndarray:
    """The hashes that occur more than once. Each range of values is sorted on its own."""
    pieces = chunks(len(hashes), _POINTS_PER_PIECE)

    def among(runs: list[np.ndarray]) -> np.ndarray:
        ordered = np.concatenate(runs)
        ordered.sort()
        return ordered[1:][ordered[1:] == ordered[:-1]]

    if len(pieces) == 1:
        return among([hashes])
    split = np.empty_like(hashes)  # one large array goes back to the system; small ones would not
    by_piece = in_parallel(lambda at: split_by_top_bits(hashes[at], _RANGE_BITS, split[at]), pieces)
    return np.concatenate(in_parallel(among, map(list, zip(*by_piece))))


def _suspects(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Active rows that may have a duplicate, and their hashes; sorted by hash and then by row."""
    hashes, pieces = np.empty(len(points), np.uint32), chunks(len(points))
    in_parallel(lambda at: _hash_points(points.columns, at.start, hashes[at]), pieces)
    is_shared = np.zeros(1 << 32 - _FILTER_SHIFT, np.bool_)
    is_shared[_repeated(hashes) >> _FILTER_SHIFT] = True

    def pack(at: slice) -> np.ndarray:
        suspected = is_shared.take(hashes[at] >> _FILTER_SHIFT)
        rows = np.flatnonzero(suspected & points.active[at] if len(points.active) else suspected)
        return hashes[at][rows].astype(np.uint64) << _ROW_BITS | (rows + at.start).astype(np.uint64)

    packed = np.concatenate(in_parallel(pack, pieces))
    packed.sort()
    return packed.astype(np.uint32), (packed >> _ROW_BITS).astype(np.uint32)


def _same_as_before(points: Points, rows: np.ndarray) -> np.ndarray:
    """Whether each of `rows` has the same coordinates as the one before it."""
    same = np.arange(len(rows)) > 0
    for column in points.columns:
        values = taken(column, rows)
        same[1:] &= values[1:] == values[:-1]
    return same


@dataclass(frozen=True)
class Duplicates:
    """Groups of two or more active points at one place."""

    rows: np.ndarray  # group after group, each in the file's order
    starts: np.ndarray  # where each group begins in `rows`

    @staticmethod
    def of(points: Points) -> "Duplicates":
        if not len(points):
            return Duplicates(np.empty(0, np.uint32), np.empty(0, np.int64))
        rows, hashes = _suspects(points)
        same = _same_as_before(points, rows)
        # Where different places share a hash, their points lie mixed. Sort those by coordinates.
        mixed = np.flatnonzero(np.isin(hashes, hashes[1:][(hashes[1:] == hashes[:-1]) & ~same[1:]]))
        coordinates = [column[rows[mixed]] for column in points.columns]
        rows[mixed] = rows[mixed][np.lexsort([*coordinates, hashes[mixed]])]
        same[mixed] = _same_as_before(points, rows[mixed])
        in_a_group = same | np.roll(same, -1)
        return Duplicates(rows[in_a_group], np.flatnonzero(~same[in_a_group]))

    @property
    def surplus(self) -> int:
        """How many points could go without a place being lost."""
        return len(self.rows) - len(self.starts)

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """Repeat each group's value for all of its rows."""
        return np.repeat(values, np.diff(self.starts, append=len(self.rows)))

    def first_rows(self, size: int) -> np.ndarray:
        """For each of `size` rows, the first row at its place."""
        first = np.arange(size, dtype=np.uint32)
        first[self.rows] = self.per_row(self.rows[self.starts])
        return first

    def put_last(self, keys: np.ndarray, keep_first: bool) -> None:
        """Leave each place its best key, and give its other points DUPLICATE.

        With `keep_first` that key goes to the place's first row, as coverage and neighbouring
        tiles would choose it. Required points, such as those of a kept class, never change.
        """
        if not len(self.rows):
            return
        own, places = keys[self.rows], np.arange(len(self.rows))
        best = np.maximum.reduceat(own, self.starts)
        holders = np.where(own == self.per_row(best), places, len(places))
        winners = np.minimum.reduceat(holders, self.starts)
        if keep_first:
            winners = np.where(best < REQUIRED, self.starts, winners)
        goes_last = own < REQUIRED
        goes_last[winners] = False
        keys[self.rows[goes_last]] = DUPLICATE
        keys[self.rows[winners]] = best
