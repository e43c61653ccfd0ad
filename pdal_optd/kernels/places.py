"""Sample and sort points by a hash of their place, so that the order of a file does not matter.

Points at one place have one hash, and stay in the order of their rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.footprint import SAMPLE_POINTS
from pdal_optd.kernels.jit import int64, kernel, uint64
from pdal_optd.kernels.keys import place_hash
from pdal_optd.kernels.points import Extent, Points
from pdal_optd.kernels.threads import chunks, in_parallel

HASHES = 2**32  # how many there are
_ROW_BITS = 31
_FULLEST_BUCKET = 64
_RUN_POINTS = 1 << 15  # their coordinates stay in the processor's cache


@kernel
def _hash_places(xyz: np.ndarray, hashes: np.ndarray) -> None:
    """Fill `hashes` (n,) for the local coordinates `xyz` (3, n)."""
    x, y, z = xyz[0], xyz[1], xyz[2]
    for n in range(len(hashes)):
        hashes[n] = place_hash(x[n], y[n], z[n])


def place_hashes(xyz: np.ndarray) -> np.ndarray:
    """A uint32 for each point of `xyz` (3, n)."""
    _hash_places(np.ascontiguousarray(xyz, np.float64), hashes := np.empty(xyz.shape[1], np.uint32))
    return hashes


@kernel
def _sort_in_buckets(
    rows: np.ndarray, hashes: np.ndarray, ends: np.ndarray, packed: np.ndarray
) -> bool:
    """Fill `packed` (n,) with each of the `hashes` over its row, and sort it if that is quick.

    Hashes spread evenly, so with about as many buckets as points, few need to move afterwards.
    `ends` is zeroed, with an entry per bucket. Returns False if one is too full for that.
    """
    for own in hashes:
        ends[uint64(int64(own) * len(ends) >> 32)] += 1
    total = fullest = 0
    for bucket in range(len(ends)):
        fullest = max(fullest, int64(ends[bucket]))
        total, ends[bucket] = total + int64(ends[bucket]), total
    for n in range(len(rows)):
        bucket = uint64(int64(hashes[n]) * len(ends) >> 32)
        packed[ends[bucket]] = int64(hashes[n]) << _ROW_BITS | int64(rows[n])
        ends[bucket] += 1
    if fullest > _FULLEST_BUCKET:
        return False
    for n in range(1, len(packed)):
        # The first step back has no branch, because every fifth entry needs it.
        entry, place = min(packed[n - 1], packed[n]), n - 1
        packed[n] = max(packed[n - 1], packed[n])
        while place and packed[uint64(place - 1)] > entry:
            packed[uint64(place)] = packed[uint64(place - 1)]
            place -= 1
        packed[uint64(place)] = entry
    return True


def in_hash_order(
    rows: np.ndarray, hashes: np.ndarray, read: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`rows`, sorted by their `hashes`. `read` gives coordinates, to settle where two are equal."""
    packed, ends = np.empty(len(rows), np.int64), np.zeros(2 * len(rows), np.uint32)
    if not _sort_in_buckets(rows.astype(np.int64, copy=False), hashes, ends, packed):
        packed.sort()
    ordered = packed & (1 << _ROW_BITS) - 1
    packed >>= _ROW_BITS
    if (repeats := packed[1:] == packed[:-1]).any():
        tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
        ordered[tied] = ordered[tied][np.lexsort([*read(ordered[tied]), packed[tied]])]
    return ordered


def by_place(points: Points, rows: np.ndarray) -> np.ndarray:
    """`rows`, in an order that looks random, and follows from their places alone."""
    return in_hash_order(rows, place_hashes(points.local(rows)), points.local)


class Sample(NamedTuple):
    rows: np.ndarray  # in hash order, so that the first few are a sample too
    lowest: int  # the row that stands for all at the cloud's bottom
    highest: int


@kernel
def _pick(xyz: np.ndarray, limit: int, bottom: float, top: float, picked: np.ndarray) -> int:
    """Fill `picked` with the columns of `xyz` (3, n) that the sample may need. Returns how many.

    Those have a hash under the `limit`, or the least so far at the `bottom` or at the `top`.
    """
    x, y, z = xyz[0], xyz[1], xyz[2]
    count, at_bottom, at_top = 0, HASHES, HASHES
    for n in range(len(x)):
        own = place_hash(x[n], y[n], z[n])
        is_lowest, is_highest = z[n] == bottom and own <= at_bottom, z[n] == top and own <= at_top
        if own < limit or is_lowest or is_highest:
            at_bottom, at_top = own if is_lowest else at_bottom, own if is_highest else at_top
            picked[count] = n
            count += 1
    return count


def _picked_rows(points: Points, limit: int, bottom: float, top: float) -> np.ndarray:
    def of_chunk(chunk: slice) -> np.ndarray:
        rows, picked = points.rows(chunk), np.empty(_RUN_POINTS, np.uint32)
        runs = (rows[at] for at in chunks(len(rows), _RUN_POINTS))
        found = [
            run[picked[: _pick(points.local(run), limit, bottom, top, picked)]] for run in runs
        ]
        return np.concatenate([rows[:0], *found])

    return np.concatenate(in_parallel(of_chunk, chunks(len(points))))


def sample_by_place(points: Points, extent: Extent) -> Sample:
    """About SAMPLE_POINTS of the active points, or all. There must be one at least."""
    points = points.framed(extent, extent.low)
    bottom, top = points.local(np.array([extent.lowest, extent.highest]))[2]
    limit = min(HASHES * SAMPLE_POINTS // points.active_count(), HASHES)
    while True:
        picked = by_place(points, _picked_rows(points, limit, bottom, top))
        hashes = place_hashes(xyz := points.local(picked))
        is_sampled = hashes.astype(np.int64) < limit
        if points.active_count() > SAMPLE_POINTS:
            # A place that is there many times, such as that of a failed fix, must not swamp it.
            is_sampled[1:] &= hashes[1:] != hashes[:-1]
        if limit == HASHES or 4 * np.count_nonzero(is_sampled) > SAMPLE_POINTS:
            lowest, highest = picked[[xyz[2].argmin(), xyz[2].argmax()]].tolist()
            return Sample(picked[is_sampled], lowest, highest)
        limit = min(4 * limit, HASHES)
