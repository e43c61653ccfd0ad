"""Douglas-Peucker line simplification (1973), for all tolerances at once.

It splits a profile at the point farthest from the segment between its ends, and then splits both
halves. That distance, capped by the parent split's, is the tolerance at which the point drops out.
"""

import math

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel, uint64
from pdal_optd.kernels.keys import INSIGNIFICANT, graded, tie_bits
from pdal_optd.methods.strips.hulls import BLOCK, build_hulls, node, scratch_for_hulls

# A sawtooth can lose one tooth per split, which takes quadratic time. From this depth on, long
# segments are therefore searched through convex hulls (see hulls.py).
_HULL_DEPTH = 40
_HULL_LENGTH = 8 * BLOCK

Segment = tuple[float, float, float, float, int, int]


@inline
def _segment(along: np.ndarray, height: np.ndarray, first: int, last: int) -> Segment:
    """What the search for the farthest point needs to know of the segment from `first` to `last`.

    That is its start (two numbers), its run and rise, four times its middle index less 1, and a
    mask with enough bits for any offset from that middle.
    """
    low_bits = (
        0xFFFF if last - first < 0x7FFF else 0xFFFFFF if last - first < 0x7FFFFF else 2**34 - 1
    )
    run, rise = along[last] - along[first], height[last] - height[first]
    return along[first], height[first], run, rise, 2 * (first + last) - 1, low_bits


@inline
def _scaled_distance(along: float, height: float, segment: Segment) -> float:
    """The squared distance to the segment, times its squared length."""
    along, height, run, rise = along - segment[0], height - segment[1], segment[2], segment[3]
    across = along * rise - height * run
    ahead = along * run + height * rise
    beyond = ahead - (run * run + rise * rise)
    beyond = beyond if beyond > 0.0 else 0.0
    beyond = ahead if ahead < 0.0 else beyond
    return across * across + beyond * beyond


@inline
def _merit(along: np.ndarray, height: np.ndarray, point: int, segment: Segment) -> int:
    """The distance, with its last bits replaced by the point's nearness to the middle.

    One integer maximum then finds the farthest point and settles ties, in a loop that vectorises.
    """
    bits = np.float64(_scaled_distance(along[point], height[point], segment)).view(np.int64)
    return int64(bits | segment[5]) - abs(4 * int64(point) - segment[4])


@inline
def _point_with(merit: int, segment: Segment) -> int:
    """The index of the point that has this merit, which undoes `_merit`."""
    middle, offset = segment[4], segment[5] - (merit & segment[5])
    return (middle + offset if (middle + offset) & 3 == 0 else middle - offset) >> 2


@inline
def _scan(along: np.ndarray, height: np.ndarray, start: int, stop: int, segment: Segment) -> int:
    """The largest merit among the points from `start` up to `stop`."""
    best = 0
    for point in range(uint64(start), uint64(stop)):
        best = max(best, _merit(along, height, point, segment))
    return best


@helper
def _search_hulls(
    along: np.ndarray,
    height: np.ndarray,
    start: int,
    stop: int,
    segment: Segment,
    hulls: np.ndarray,
) -> int:
    """What `_scan` gives, but through the largest hulls that fit between `start` and `stop`."""
    block, end, middle = -(-start // BLOCK), stop // BLOCK, (start + stop) // 2
    best = 0
    # Scan the loose ends. Hulls leave out points on their edges, so scan the middle too, for ties.
    for low, high in ((start, block * BLOCK), (end * BLOCK, stop), (middle - 16, middle + 16)):
        best = max(best, _scan(along, height, low, high, segment))
    level = 0
    while block < end:
        while (
            not block >> level & 1
            and block + (2 << level) <= end
            and hulls[node(block, level + 1), 0]
        ):
            level += 1
        while level and (block + (1 << level) > end or not hulls[node(block, level), 0]):
            level -= 1
        hull = node(block, level)
        for n in range(hulls[hull, 0]):
            best = max(best, _merit(along, height, hulls[hull, 1 + n], segment))
        if not hulls[hull, 0]:
            best = max(best, _scan(along, height, block * BLOCK, (block + 1) * BLOCK, segment))
        block += 1 << level
    return best


@kernel
def _recurse(
    along: np.ndarray,
    height: np.ndarray,
    starts: np.ndarray,
    floor: int,
    keys: np.ndarray,
    pending: np.ndarray,
    hulls: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill `keys` (n,) for the profiles in `along` and `height` (n,), which begin at `starts`.

    It does not split where the key would be below `floor`. `hulls` and `scratch` come from
    `scratch_for_hulls`. `pending` is a stack of the halves that wait: their first and last point,
    the parent's grade, how many ancestors share that grade, and the depth.
    """
    for n in range(len(keys)):
        keys[n] = INSIGNIFICANT
    for profile in range(len(starts) - 1):
        first, last = starts[profile], starts[profile + 1] - 1
        keys[first] = keys[last] = graded(math.inf) | tie_bits(0)
        cap, ties, depth, waiting, has_hulls = graded(math.inf), 0, 0, 0, False
        while True:
            if last - first > 1:
                segment = _segment(along, height, first, last)
                if depth < _HULL_DEPTH or last - first < _HULL_LENGTH:
                    split = _point_with(_scan(along, height, first + 1, last, segment), segment)
                else:
                    if not has_hulls:
                        build_hulls(
                            along, height, starts[profile], starts[profile + 1], hulls, scratch
                        )
                        has_hulls = True
                    split = _point_with(
                        _search_hulls(along, height, first + 1, last, segment, hulls), segment
                    )
                scaled = _scaled_distance(along[split], height[split], segment)
                grade = graded(
                    math.sqrt(scaled / (segment[2] ** 2 + segment[3] ** 2)) if scaled else 0.0
                )
                if grade >= floor:
                    cap, ties, depth = min(cap, grade), ties + 1 if grade >= cap else 0, depth + 1
                    keys[split] = cap | tie_bits(ties)
                    left_is_shorter = split - first < last - split
                    pending[waiting, 0] = split if left_is_shorter else first
                    pending[waiting, 1] = last if left_is_shorter else split
                    pending[waiting, 2], pending[waiting, 3], pending[waiting, 4] = cap, ties, depth
                    waiting += 1
                    first, last = (first, split) if left_is_shorter else (split, last)
                    continue
            if not waiting:
                break
            waiting -= 1
            first, last = pending[waiting, 0], pending[waiting, 1]
            cap, ties, depth = pending[waiting, 2], pending[waiting, 3], pending[waiting, 4]


def rank_profiles(
    along: np.ndarray, height: np.ndarray, starts: np.ndarray, floor: int, keys: np.ndarray
) -> None:
    """Key each profile's points. Those whose key would be below `floor` are left insignificant."""
    pending = np.empty((80, 5), np.int64)  # the shorter side goes first, so this never fills
    _recurse(along, height, starts, floor, keys, pending, *scratch_for_hulls(len(along)))
