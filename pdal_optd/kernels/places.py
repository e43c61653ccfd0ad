"""Sample and sort points by a hash of their place, so that the order of a file does not matter.

Points at one place have one hash, and stay in the order of their rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.footprint import SAMPLE_POINTS
from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.keys import place_hash
from pdal_optd.kernels.points import Extent, Points
from pdal_optd.kernels.threads import chunks, in_parallel

HASHES = 2**32  # how many there are
_ROW_BITS = 31
_RUN_POINTS = 1 << 14  # their coordinates stay in the processor's cache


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


def in_hash_order(
    rows: np.ndarray, hashes: np.ndarray, read: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`rows`, sorted by their `hashes`. `read` gives coordinates, to settle where two are equal."""
    packed = hashes.astype(np.int64)
    packed <<= _ROW_BITS
    packed |= rows
    packed.sort()
    ordered = packed & (1 << _ROW_BITS) - 1
    packed >>= _ROW_BITS
    if len(repeats := np.flatnonzero(packed[1:] == packed[:-1])):
        tied = np.union1d(repeats, repeats + 1)
        ordered[tied] = ordered[tied][np.lexsort([*read(ordered[tied]), packed[tied]])]
    return ordered


def by_place(points: Points, rows: np.ndarray) -> np.ndarray:
    """`rows`, in an order that looks random, and follows from their places alone."""
    return in_hash_order(rows, place_hashes(points.local(rows)), points.local)


class Sample(NamedTuple):
    rows: np.ndarray  # in hash order, so that the first few are a sample too
    lowest: int  # the row that stands for all at the cloud's bottom
    highest: int


def _rows_under(points: Points, limit: int, levels: np.ndarray) -> list[np.ndarray]:
    """The rows whose hash is under the `limit`; and for each of the `levels`, each run's first row
    by its hash that has this height.
    """

    def of_run(run: slice) -> list[np.ndarray]:
        xyz = points.local(rows := points.rows(run))
        hashes = place_hashes(xyz)
        level_rows = (np.flatnonzero(xyz[2] == level) for level in levels)
        firsts = [at[hashes[at] == hashes[at].min()] if len(at) else at for at in level_rows]
        return [rows[at] for at in (hashes <= limit - 1, *firsts)]

    def of_chunk(chunk: slice) -> list[list[np.ndarray]]:
        starts = range(chunk.start, chunk.stop, _RUN_POINTS)
        return [of_run(slice(start, min(start + _RUN_POINTS, chunk.stop))) for start in starts]

    runs = (run for chunk in in_parallel(of_chunk, chunks(len(points))) for run in chunk)
    return [np.concatenate(found) for found in zip(*runs)]


def sample_by_place(points: Points, extent: Extent) -> Sample:
    """About SAMPLE_POINTS of the active points, or all. There must be one at least."""
    points = points.framed(extent, extent.low)
    levels = points.local(np.array([extent.lowest, extent.highest]))[2]
    limit = min(HASHES * SAMPLE_POINTS // points.active_count(), HASHES)
    while True:
        rows, lowest, highest = (by_place(points, at) for at in _rows_under(points, limit, levels))
        if len(rows) > SAMPLE_POINTS or limit < HASHES:
            # A place that is there many times, such as that of a failed fix, must not swamp it.
            rows = rows[np.unique(place_hashes(points.local(rows)), return_index=True)[1]]
        if limit == HASHES or 4 * len(rows) > SAMPLE_POINTS:
            return Sample(rows, int(lowest[0]), int(highest[0]))
        limit = min(4 * limit, HASHES)
