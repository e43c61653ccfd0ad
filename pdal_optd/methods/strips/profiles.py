"""Cut the cloud into strips, sort each along its length, and have its height profile ranked.

Strips are worked on in batches that fit the processor's cache. A radix sort on rough positions does
most of the sorting.
"""

from collections.abc import Callable

import numpy as np

from pdal_optd.errors import DataError, named
from pdal_optd.kernels.cells import Batch, batches_by_cell
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import BIN_SHIFT, least_key_kept, position_hash
from pdal_optd.kernels.sorting import position_bits, sort_bits
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.interface import Task

# Its parameters are the distances along, the heights, where each profile starts, the least key that
# matters, and the keys to fill in.
ProfileRanker = Callable[[np.ndarray, np.ndarray, np.ndarray, int, np.ndarray], None]

_TRIAL_EVERY = 24  # one batch in so many is ranked in full, to see where the cut will fall
_SAFETY = 1.2
_FINE_BITS = 7  # 2⁷ codes per point; the few points that share a code are sorted exactly afterwards
MAX_STRIP_POINTS = 1 << (63 - _FINE_BITS) // 2


@kernel
def _along_codes(along: np.ndarray, starts: np.ndarray, index_bits: int, codes: np.ndarray) -> None:
    """Fill `codes` (n,) with a number that sorts the points by strip, and roughly along it.

    `along` (n,) has their positions, and `starts` where each strip begins. A strip gets a range of
    codes in proportion to its points. The low `index_bits` of a code hold the point's index.
    """
    for strip in range(len(starts) - 1):
        first, stop = uint64(starts[strip]), uint64(starts[strip + 1])
        low, high = int64(2**62), int64(-(2**62))
        for n in range(first, stop):  # on integers, since that vectorises
            whole = int64(along[n] * 1024)
            low, high = min(low, whole), max(high, whole)
        start = (low - 1) / 1024
        factor = (((starts[strip + 1] - starts[strip]) << _FINE_BITS) - 1) * 1024 / (high - low + 2)
        for n in range(first, stop):
            code = (starts[strip] << _FINE_BITS) + int64((along[n] - start) * factor)
            codes[n] = code << index_bits | int64(n)


@inline
def _sort_run(
    along: np.ndarray, height: np.ndarray, source: np.ndarray, start: int, stop: int
) -> None:
    """Shell sort by (along, height, source), for points whose codes are equal."""
    gap = stop - start
    while gap > 1:
        gap = max(gap * 5 // 11, 1) | 1
        for n in range(start + gap, stop):
            u, z, origin = along[n], height[n], source[n]
            hole = n
            while hole - gap >= start:
                m = hole - gap
                same_place = along[m] == u and height[m] == z
                if along[m] < u or (along[m] == u and height[m] < z):
                    break
                if same_place and source[m] < origin:
                    break
                along[hole], height[hole], source[hole] = along[m], height[m], source[m]
                hole = m
            along[hole], height[hole], source[hole] = u, z, origin


@kernel
def _profiles(
    xyz: np.ndarray,
    axis: int,
    codes: np.ndarray,
    index_bits: int,
    profile: np.ndarray,
    source: np.ndarray,
) -> None:
    """Fill `profile` (2, n) with positions along `axis` and heights, in their exact order.

    `codes` are those of `_along_codes`, sorted. `source` gets each one's index in `xyz` (3, n).
    """
    along, height = profile[0], profile[1]
    for n in range(len(codes)):
        source[n] = codes[n] & ((1 << index_bits) - 1)
        along[n], height[n] = xyz[axis, source[n]], xyz[2, source[n]]
    start = 0
    for n in range(1, len(codes) + 1):
        if n == len(codes) or (codes[n] ^ codes[start]) >> index_bits:
            if n - start > 1:
                _sort_run(along, height, source, start, n)
            start = n


@kernel
def _store(
    xyz: np.ndarray,
    rows: np.ndarray,
    source: np.ndarray,
    ranked: np.ndarray,
    in_row_order: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Copy the keys `ranked`, which are in profile order, to the cloud's `keys` at `rows`.

    `source` has their indices in `xyz` (3, n) and `rows`. Each key gets its point's hash on the
    way. `in_row_order` (n,) is scratch space.
    """
    for n in range(len(rows)):
        in_row_order[source[n]] = ranked[n]
    x, y, z = xyz[0], xyz[1], xyz[2]
    for n in range(len(rows)):
        in_row_order[n] |= position_hash(x[n], y[n], z[n])
    for n in range(len(rows)):
        keys[rows[n]] = in_row_order[n]


def rank_strips(task: Task, rank_profiles: ProfileRanker, stops_early: bool) -> np.ndarray:
    """A key for each active point.

    Most of the work lies in ordering points that a cut drops anyway. Where `rank_profiles`
    `stops_early` at a least key, a trial finds the key that the needed points stay above.
    """
    points, strips, needed = task.points, task.strips, task.needed
    assert strips is not None
    floor = least_key_kept(task.bound)
    keys = np.empty(len(points), np.int64)
    batches = batches_by_cell(points, strips.cell, spare=keys)
    if len(points.active):
        keys[~points.active] = 0
    axis = "xy".index(strips.axis)

    def rank_batch(batch: Batch, floor: int) -> int:
        count = len(batch.rows)
        if count > MAX_STRIP_POINTS:
            raise DataError(
                f"A strip holds up to {MAX_STRIP_POINTS:,} points. Narrow {named('strip_width')}."
            )
        xyz, codes = points.local(batch.rows), np.empty(count, np.int64)
        index_bits = position_bits(count)
        _along_codes(xyz[axis], batch.starts, index_bits, codes)
        codes = sort_bits(codes, index_bits, index_bits + _FINE_BITS)
        profile, source = np.empty((2, count)), np.empty(count, np.uint32)
        _profiles(xyz, axis, codes, index_bits, profile, source)
        rank_profiles(profile[0], profile[1], batch.starts, floor, codes)
        _store(xyz, batch.rows, source, codes, profile[0].view(np.int64), keys)
        return int(np.count_nonzero(codes >= floor))

    def rank_all(some: list[Batch], floor: int) -> int:
        return sum(in_parallel(lambda batch: rank_batch(batch, floor), some))

    if needed is None or not stops_early or len(batches) <= _TRIAL_EVERY:
        rank_all(batches, floor)
        return keys
    trial = batches[::_TRIAL_EVERY]
    rest = [batch for n, batch in enumerate(batches) if n % _TRIAL_EVERY]
    rank_all(trial, 0)
    seen = np.concatenate([keys[batch.rows] for batch in trial])
    dropped = int(len(seen) * max(1 - _SAFETY * needed / points.active_count(), 0))
    floor = int(np.partition(seen, dropped - 1)[dropped - 1]) if dropped else 0
    floor = floor >> BIN_SHIFT << BIN_SHIFT
    if rank_all(rest, floor) + np.count_nonzero(seen >= floor) <= needed and floor:
        rank_all(rest, 0)
    return keys
