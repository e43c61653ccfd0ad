"""Visvalingam-Whyatt line simplification (1993), for all tolerances at once.

It removes the point whose triangle with its two neighbours is smallest, again and again. The
largest such area so far is the tolerance at which a point drops out.
"""

import math

import numpy as np

from pdal_optd.kernels.heap import ITEM, PRIORITY, settle
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.keys import DEEPEST_TIE, graded, tie_bits

_SPAN_BITS = 0xFFF


@inline
def _urgency(along: np.ndarray, height: np.ndarray, before: int, point: int, after: int) -> int:
    """A point's priority for removal: the negated area, with its span in the last bits.

    Among equal areas the shortest span goes first, so that flat ground thins evenly.
    """
    area = 0.5 * abs(
        (along[point] - along[before]) * (height[after] - height[before])
        - (along[after] - along[before]) * (height[point] - height[before])
    )
    span = int64(np.float32(after - before).view(np.int32)) >> 19
    return -((int64(np.float64(area).view(np.int64)) & ~_SPAN_BITS) | span)


def rank_profiles(
    along: np.ndarray, height: np.ndarray, starts: np.ndarray, floor: int, keys: np.ndarray
) -> None:
    """Key each profile's points. The method works from the bottom up, so `floor` saves nothing."""
    heap, links = np.empty((len(along), 2), np.int64), np.empty((5, len(along)), np.int64)
    _eliminate(along, height, starts, keys, heap, links)


@kernel
def _eliminate(
    along: np.ndarray,
    height: np.ndarray,
    starts: np.ndarray,
    keys: np.ndarray,
    heap: np.ndarray,
    links: np.ndarray,
) -> None:
    """Fill `keys` (n,) for the profiles in `along` and `height` (n,), which begin at `starts`.

    `heap` (n, 2) and `links` (5, n) are scratch space.
    """
    places, previous, following = links[0], links[1], links[2]
    # Per surviving point: the grade of the last neighbour to go, and how many tied below it.
    below, ties = links[3], links[4]
    for profile in range(len(starts) - 1):
        first, last = starts[profile], starts[profile + 1] - 1
        keys[first] = keys[last] = graded(math.inf) | tie_bits(0)
        size = 0
        for point in range(first + 1, last):
            previous[point], following[point], below[point] = point - 1, point + 1, 0
            size += 1
            urgency = _urgency(along, height, point - 1, point, point + 1)
            settle(heap, places, size, size - 1, urgency, point)
        grade = 0
        while size:
            point = heap[0, ITEM]
            area = int64(-heap[0, PRIORITY] & ~_SPAN_BITS).view(np.float64)
            grade = max(grade, graded(area))
            tied = min(ties[point] + 1, DEEPEST_TIE) if below[point] == grade else 0
            keys[point] = grade | (tied << 24)
            size -= 1
            if size:
                settle(heap, places, size, 0, heap[size, PRIORITY], heap[size, ITEM])
            before, after = previous[point], following[point]
            following[before], previous[after] = after, before
            for other in (before, after):
                if first < other < last:
                    ties[other] = max(ties[other], tied) if below[other] == grade else tied
                    below[other] = grade
                    urgency = _urgency(along, height, previous[other], other, following[other])
                    settle(heap, places, size, places[other], urgency, other)
