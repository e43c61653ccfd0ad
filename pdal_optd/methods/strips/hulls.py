"""Convex hulls of aligned runs of a profile, which speed up Douglas-Peucker's worst case.

The point farthest from a segment is a corner of the hull, so only the corners need testing. The
hulls form a binary tree over blocks of points, and each is made from its two children's by Andrew's
monotone chain. The hull of the 2**level blocks from `block` on is the row `node(block, level)`: its
size, or 0 if it has too many corners to be of use, and then its points.
"""

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64

BLOCK = 64
_MOST_CORNERS = 31


def scratch_for_hulls(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The arrays `hulls` and `scratch` that `build_hulls` takes."""
    hulls = np.empty((2 * (points // BLOCK), _MOST_CORNERS + 1), np.uint32)
    return hulls, np.empty((2, BLOCK), np.uint32)


@inline
def node(block: int, level: int) -> int:
    return 2 * block + (1 << level) - 1


@inline
def _chain(
    along: np.ndarray,
    height: np.ndarray,
    points: np.ndarray,
    count: int,
    side: int,
    stack: np.ndarray,
) -> int:
    """Which of the first `count` `points` are corners of the upper (1) or lower (-1) `side`, as
    bits.
    """
    size = 0
    for n in range(count):
        while size > 1:
            a, b, c = points[stack[size - 2]], points[stack[size - 1]], points[n]
            run, rise = along[c] - along[a], height[c] - height[a]
            turn = (along[b] - along[a]) * rise - (height[b] - height[a]) * run
            rounding = 2.0**-51 * (abs(along[b] * rise) + abs(height[b] * run))
            if side * turn > rounding:
                break
            size -= 1
        stack[size] = n
        size += 1
    bits = 0
    for n in range(size):
        bits |= 1 << int64(stack[n])
    return bits


@helper
def build_hulls(
    along: np.ndarray,
    height: np.ndarray,
    first: int,
    stop: int,
    hulls: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill `hulls` for all whole blocks between the points `first` and `stop`, level by level."""
    points, stack = scratch[0], scratch[1]
    level = 0
    while BLOCK << level <= stop - first:
        for block in range(
            -(-first // (BLOCK << level)) << level, stop // BLOCK - (1 << level) + 1, 1 << level
        ):
            count = 0 if level else BLOCK
            for n in range(count):
                points[n] = block * BLOCK + n
            for half in range(2 if level else 0):
                child = node(block + (half << level - 1), level - 1)
                if not hulls[child, 0]:
                    count = 0
                    break
                for n in range(hulls[child, 0]):
                    points[count] = hulls[child, 1 + n]
                    count += 1
            corners = _chain(along, height, points, count, 1, stack)
            corners |= _chain(along, height, points, count, -1, stack)
            size = 0
            for n in range(count):
                if corners >> n & 1:
                    size += 1
                    hulls[node(block, level), min(size, _MOST_CORNERS)] = points[n]
            hulls[node(block, level), 0] = size if size <= _MOST_CORNERS else 0
        level += 1
