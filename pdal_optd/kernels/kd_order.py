"""Sort points into the order of a k-d tree's leaves, so that each aligned run is compact in space.

The tree is implicit: a run of 2ⁿ points is split at the median of its longest side, found by
quickselect, down to leaves of LANES points. So it follows the density, and favours no axis.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.support.free_memory import give_back_memory

_CACHED_POINTS = 1 << 15  # a run of this size is copied, and then split within the cache
_SAMPLES_FOR_SIDES = 32
_MANY_POINTS = 1 << 21  # with more, sorting them may well be a run's peak in memory
# An entry is one int64: the coordinate to sort by in the high half, and the row in the low.
_ROW = 2**32 - 1


@inline
def _longest_axis(xyz: np.ndarray, entries: np.ndarray) -> int:
    """The axis along which a sample of these entries' points extends furthest."""
    step = max(len(entries) // _SAMPLES_FOR_SIDES, 1) | 1
    longest, best = np.float32(-1), 0
    for axis in range(len(xyz)):
        low = high = xyz[axis, uint64(entries[0] & _ROW)]
        for n in range(0, len(entries), step):
            value = xyz[axis, uint64(entries[uint64(n)] & _ROW)]
            low, high = min(low, value), max(high, value)
        if high - low > longest:
            longest, best = high - low, axis
    return best


@inline
def _select(entries: np.ndarray, count: int) -> None:
    """Move the least `count` entries to the front, by quickselect. No two may be equal.

    The partition loop has no branch, because the processor would mispredict half of them.
    """
    low, high, chance = 0, len(entries), 0x2545F4914F6CDD1D
    while low < count < high:
        chance = chance * 0x61C8864680B583EB + 1
        size = high - low
        a = entries[uint64(low + ((chance >> 8 & 0xFFFFFF) * size >> 24))]
        b = entries[uint64(low + (size >> 1))]
        c = entries[uint64(low + ((chance >> 36 & 0xFFFFFF) * size >> 24))]
        pivot = max(min(a, b), min(max(a, b), c))
        edge = uint64(low)
        for n in range(uint64(low), uint64(high)):
            entry = entries[n]
            entries[n] = entries[edge]
            entries[edge] = entry
            edge += uint64(entry <= pivot)
        if int64(edge) <= count:
            low = int64(edge)
        else:
            high = int64(edge)


@kernel
def _halve(xyz: np.ndarray, entries: np.ndarray, size: int, down_to: int, border: int) -> None:
    """Split each run of `size` entries, and the halves again, until they are `down_to` long.

    `xyz` (axes, n) is float32. `entries` (int64) names its columns, and is reordered in place.
    No entry crosses the position `border`, which parts two layers of points. Of a run that lies
    across it, only the side with the run's middle is split.
    """
    while size > down_to:
        for start in range(0, len(entries) - size // 2, size):
            middle = start + size // 2
            first = border if start < border <= middle else start
            run = entries[first : border if middle < border < start + size else start + size]
            values = xyz[_longest_axis(xyz, run)]
            for n in range(uint64(len(run))):
                row = run[n] & _ROW
                bits = int64(np.float32(values[uint64(row)]).view(np.int32))
                run[n] = (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | row
            _select(run, middle - first)
        size //= 2


def leaf_slots(count: int) -> int:
    """How many leaves the tree for `count` points has: a power of two. The last may be empty."""
    return 1 << max(-(-count // LANES) - 1, 0).bit_length()


def _halved_in_parallel(xyz: np.ndarray, down_to: int, border: int) -> tuple[np.ndarray, int]:
    """The entries for all points, split as by `_halve`; and the length of their runs then."""
    count = xyz.shape[1]
    entries, size = np.empty(count, np.int64), LANES * leaf_slots(count)
    in_parallel(lambda at: np.copyto(entries[at], np.arange(at.start, at.stop)), chunks(count))

    def halve_once(size: int, start: int) -> None:
        _halve(xyz, entries[start : start + size], size, size // 2, border - start)

    while size > down_to:
        in_parallel(partial(halve_once, size), range(0, count, size))
        size //= 2
    return entries, size


def kd_order(xyz: np.ndarray, ground: int = 0) -> np.ndarray:
    """The order of the points in `xyz` (axes, n), which are float32 and so must be near the origin.

    The first `ground` points stay in front.
    """
    count = xyz.shape[1]
    if count > _MANY_POINTS:
        give_back_memory()
    entries, size = _halved_in_parallel(xyz, _CACHED_POINTS, ground)
    order = np.empty(count, np.uint32)

    def finish(start: int) -> None:
        rows = entries[start : start + size] & _ROW
        within = np.arange(len(rows))
        _halve(xyz.take(rows, axis=1), within, size, LANES, ground - start)
        order[start : start + size] = rows[within & _ROW]

    in_parallel(finish, range(0, count, size))
    return order


def in_kd_order(
    read: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, ground: int = 0, step: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Sort `rows` into k-d order. Returns their coordinates, shaped (n, 3), and the sorted rows.

    `read` gives the coordinates of some rows, shaped (3, n). The first `ground` rows are a layer of
    their own: they stay in front, in leaves that have no other points.

    A `step` allows the coordinates to be measured from the cloud's middle, and rounded that finely.
    They are then float32 unless the cloud is too wide for that, which halves their memory.
    """
    sample = read(rows[:: len(rows) // 1024 + 1])
    centre = np.median(sample, axis=1, keepdims=True)
    runs = chunks(len(rows), _CACHED_POINTS)

    def roughly() -> np.ndarray:
        rough = np.empty((3, len(rows)), np.float32)
        in_parallel(lambda at: np.subtract(read(rows[at]), centre, rough[:, at]), runs)
        return rough

    order = kd_order(roughly(), ground)
    in_single = np.spacing(np.float32(abs(sample - centre).max())) < step
    xyz = np.empty((len(rows), 3), np.float32 if in_single else np.float64)
    ordered = np.empty_like(rows)

    def gather(at: slice) -> None:
        ordered[at] = rows.take(order[at])
        np.subtract(read(ordered[at]), centre * in_single, xyz[at].T)

    in_parallel(gather, runs)
    return xyz, ordered


def plan_runs(xy: np.ndarray, size: int) -> np.ndarray:
    """An order in which each aligned run of `size`, a power of two, is a rectangle in plan."""
    flat = np.ascontiguousarray(xy - xy[:, :1], np.float32)
    return _halved_in_parallel(flat, size, 0)[0] & _ROW
