"""Sort points into the order of a k-d tree's leaves, so that each aligned run is compact in space.

The tree is implicit: a run of 2ⁿ points is split at the median of its longest side, found by
quickselect, down to leaves of LANES points. So it follows the density, and favours no axis.

With the points' hashes (see places.py), the order does not depend on the one that they come in.
Long runs are then split so that each half is the same set, and short ones start in hash order.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.places import HASHES, in_hash_order, place_hashes
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.support.free_memory import give_back_memory

_CACHED_POINTS = 1 << 15  # a run of this size is copied, and then split within the cache
_SAMPLES_FOR_SIDES = 32
_PIVOT_SAMPLES, _LONG_RANGE = 31, 1024
_MANY_POINTS = 1 << 21  # with more, sorting them may well be a run's peak in memory
# An entry is one int64: the coordinate to sort by in the high half, and the row in the low.
_LOW_HALF, _ROW = 2**32 - 1, 2**31 - 1
# The bit in between is set where the hash is small enough for a sample of the shortest long run.
_MAY_BE_SAMPLED = 2**31
_SAMPLED_HASHES = HASHES * _SAMPLES_FOR_SIDES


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
def _pivot(entries: np.ndarray, low: int, high: int, chance: int) -> int:
    size = high - low
    a = entries[uint64(low + ((chance >> 8 & 0xFFFFFF) * size >> 24))]
    b = entries[uint64(low + (size >> 1))]
    c = entries[uint64(low + ((chance >> 36 & 0xFFFFFF) * size >> 24))]
    return max(min(a, b), min(max(a, b), c))


@inline
def _pivot_near(entries: np.ndarray, low: int, high: int, count: int, few: np.ndarray) -> int:
    """A pivot that is likely to leave the position `count` just within the shorter side."""
    step = (high - low) // _PIVOT_SAMPLES
    for n in range(_PIVOT_SAMPLES):
        entry, place = entries[uint64(low + n * step + step // 2)], n
        while place and few[place - 1] > entry:
            few[place], place = few[place - 1], place - 1
        few[place] = entry
    place, middle = (count - low) * _PIVOT_SAMPLES // (high - low), _PIVOT_SAMPLES // 2
    return few[min(place + 1, middle) if place < middle else max(place - 1, middle)]


@inline
def _partition(entries: np.ndarray, low: int, high: int, pivot: int) -> int:
    """Move the entries up to `pivot` to the front of a range. Returns where they end.

    The loop has no branch, because the processor would mispredict half of them.
    """
    edge = uint64(low)
    for n in range(uint64(low), uint64(high)):
        entry = entries[n]
        entries[n] = entries[edge]
        entries[edge] = entry
        edge += uint64(entry <= pivot)
    return int64(edge)


@inline
def _select(entries: np.ndarray, count: int, ignored: int, few: np.ndarray) -> tuple[int, int]:
    """Move the least `count` entries to the front, by quickselect.

    Entries that differ only in the `ignored` low bits tie. It returns the range of those that tie
    across the edge, which may be empty. With scratch space in `few`, it finds better pivots, and
    leaves the entries in another order.
    """
    low, high, chance = 0, len(entries), 0x2545F4914F6CDD1D
    while low < count < high:
        chance = chance * 0x61C8864680B583EB + 1
        if len(few) and high - low >= _LONG_RANGE:
            pivot = _pivot_near(entries, low, high, count, few)
        else:
            pivot = _pivot(entries, low, high, chance)
        edge = _partition(entries, low, high, pivot | ignored)
        if edge == high and ignored:
            edge = _partition(entries, low, high, (pivot & ~ignored) - 1)
            if edge < count:
                return edge, high
        if edge <= count:
            low = edge
        else:
            high = edge
    return count, count


@inline
def _run_at(entries: np.ndarray, start: int, size: int, border: int) -> tuple[np.ndarray, int]:
    """The entries to split in the run from `start`, and how many of them go in front.

    No entry crosses the position `border`, which parts two layers of points. Of a run that lies
    across it, only the side with the run's middle is split.
    """
    middle = start + size // 2
    first = border if start < border <= middle else start
    last = border if middle < border < start + size else start + size
    return entries[first:last], middle - first


@inline
def _sort_by(values: np.ndarray, run: np.ndarray) -> None:
    """Put each entry's float32 value in its high half, as an integer of the same order."""
    for n in range(uint64(len(run))):
        bits = int64(np.float32(values[uint64(run[n] & _ROW)]).view(np.int32))
        run[n] = (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | run[n] & _LOW_HALF


@kernel
def _halve(
    xyz: np.ndarray, entries: np.ndarray, size: int, down_to: int, border: int, few: np.ndarray
) -> None:
    """Split each run of `size` entries, and the halves again, until they are `down_to` long.

    `xyz` (axes, n) is float32. `entries` (int64) names its columns, and is reordered in place.
    `few` is for `_select`.
    """
    while size > down_to:
        for start in range(0, len(entries) - size // 2, size):
            run, count = _run_at(entries, start, size, border)
            _sort_by(xyz[_longest_axis(xyz, run)], run)
            _select(run, count, 0, few)
        size //= 2


@kernel
def _halve_by_place(
    xyz: np.ndarray,
    hashes: np.ndarray,
    entries: np.ndarray,
    size: int,
    border: int,
    few: np.ndarray,
) -> None:
    """Split one long run once, into halves that are the same sets in whatever order it is.

    `few` is scratch space for the sample that tells its longest side.
    """
    run, count = _run_at(entries, 0, size, border)
    limit, found = _SAMPLED_HASHES // len(run), 0
    for entry in run:
        if entry & _MAY_BE_SAMPLED and hashes[uint64(entry & _ROW)] < limit:
            few[min(found, len(few) - 1)] = entry
            found += 1
    # Only a place that is there very often overfills the sample.
    _sort_by(xyz[_longest_axis(xyz, few[:found]) if 0 < found < len(few) else 0], run)
    low, high = _select(run, count, _LOW_HALF, few)
    for n in range(low, high):
        run[n] = int64(hashes[uint64(run[n] & _ROW)]) - 2**31 << 32 | run[n] & _LOW_HALF
    _select(run[low:high], count - low, 0, few)


def leaf_slots(count: int) -> int:
    """How many leaves the tree for `count` points has: a power of two. The last may be empty."""
    return 1 << max(-(-count // LANES) - 1, 0).bit_length()


def _scratch(hashes: np.ndarray | None) -> np.ndarray:
    """None without hashes: other pivots would change the points that smoothing gives."""
    return np.empty(0 if hashes is None else 2 * _SAMPLES_FOR_SIDES, np.int64)


def _halved_in_parallel(
    xyz: np.ndarray, down_to: int, border: int, hashes: np.ndarray | None = None
) -> tuple[np.ndarray, int]:
    """The entries for all points, split as by `_halve`; and the length of their runs then."""
    count = xyz.shape[1]
    entries, size = np.empty(count, np.int64), LANES * leaf_slots(count)

    def number(at: slice) -> None:
        entries[at] = np.arange(at.start, at.stop)
        if hashes is not None:
            sampled = np.flatnonzero(hashes[at] < _SAMPLED_HASHES // down_to)
            entries[at][sampled] |= _MAY_BE_SAMPLED

    def halve_once(size: int, start: int) -> None:
        run = entries[start : start + size]
        if hashes is None:
            _halve(xyz, run, size, size // 2, border - start, _scratch(hashes))
        elif len(run) > size // 2:
            _halve_by_place(xyz, hashes, run, size, border - start, _scratch(hashes))

    in_parallel(number, chunks(count))
    while size > down_to:
        in_parallel(partial(halve_once, size), range(0, count, size))
        size //= 2
    return entries, size


def kd_order(xyz: np.ndarray, ground: int = 0, hashes: np.ndarray | None = None) -> np.ndarray:
    """The order of the points in `xyz` (axes, n), which are float32 and so must be near the origin.

    The first `ground` points stay in front. The `hashes` are overwritten.
    """
    count = xyz.shape[1]
    if count > _MANY_POINTS:
        give_back_memory()
    entries, size = _halved_in_parallel(xyz, _CACHED_POINTS, ground, hashes)

    def finish(start: int) -> None:
        rows = entries[start : start + size] & _ROW
        if hashes is not None:
            for layer in np.split(rows, [max(ground - start, 0)]):
                layer[:] = in_hash_order(layer, hashes.take(layer), partial(xyz.take, axis=1))
        within = np.arange(len(rows))
        _halve(xyz.take(rows, axis=1), within, size, LANES, ground - start, _scratch(hashes))
        entries[start : start + size] = rows[within & _ROW]

    in_parallel(finish, range(0, count, size))
    order = np.empty(count, np.uint32) if hashes is None else hashes
    in_parallel(lambda at: np.copyto(order[at], entries[at], "unsafe"), chunks(count))
    return order


def middle_sample(rows: np.ndarray, sample: np.ndarray | None) -> np.ndarray:
    """Enough rows to tell a cloud's middle: from the `sample` by place, if there is one."""
    return rows[:: len(rows) // 1024 + 1] if sample is None else sample[:1024]


def in_kd_order(
    read: Callable[[np.ndarray], np.ndarray],
    rows: np.ndarray,
    ground: int = 0,
    step: float = 0.0,
    sample: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Sort `rows` into k-d order. Returns their coordinates, shaped (n, 3), and the sorted rows.

    `read` gives the coordinates of some rows, shaped (3, n). The first `ground` rows are a layer of
    their own: they stay in front, in leaves that have no other points.

    A `step` allows the coordinates to be measured from the cloud's middle, and rounded that finely.
    They are then float32 unless the cloud is too wide for that, which halves their memory.

    With the rows of a `sample` by place, the result does not depend on the order of `rows`.
    """
    some = read(middle_sample(rows, sample))
    centre = np.median(some, axis=1, keepdims=True)
    runs = chunks(len(rows), _CACHED_POINTS)
    hashes = None if sample is None else np.empty(len(rows), np.uint32)

    def roughly() -> np.ndarray:
        rough = np.empty((3, len(rows)), np.float32)

        def fill(at: slice) -> None:
            np.subtract(local := read(rows[at]), centre, rough[:, at])
            if hashes is not None:
                hashes[at] = place_hashes(local)

        in_parallel(fill, runs)
        return rough

    order = kd_order(roughly(), ground, hashes)
    in_single = np.spacing(np.float32(abs(some - centre).max())) < step
    xyz = np.empty((len(rows), 3), np.float32 if in_single else np.float64)
    ordered = np.empty_like(rows)

    def gather(at: slice) -> None:
        ordered[at] = rows.take(order[at])
        np.subtract(read(ordered[at]), centre * in_single, xyz[at].T)

    in_parallel(gather, runs)
    return xyz, ordered
