"""Sort points so that each cube of an octree is one run of them, at every level.

A point's finest cube is given as a whole number per axis. Each level above drops one bit.
"""

from functools import cache

import numpy as np

FINEST = 36  # the bits of those numbers
SAME_PLACE = FINEST + 1
_LEVELS_PER_SORT = 14


@cache
def _spread_bits(axes: int) -> np.ndarray:
    """For each number of _LEVELS_PER_SORT bits, the same with room between them for other axes."""
    numbers = np.arange(1 << _LEVELS_PER_SORT)
    return np.sum([(numbers >> bit & 1) << bit * axes for bit in range(_LEVELS_PER_SORT)], axis=0)


def morton_codes(indices: np.ndarray, bits: int) -> np.ndarray:
    """Interleave the low `bits` of each axis. Sorted by that, every cube is a run."""
    axes, codes = len(indices), np.zeros(indices.shape[1], np.int64)
    for low in range(0, bits, _LEVELS_PER_SORT):
        mask = (1 << min(bits - low, _LEVELS_PER_SORT)) - 1
        for axis, values in enumerate(indices):
            codes |= (_spread_bits(axes) << low * axes + axis).take(values >> low & mask)
    return codes


def in_cube_order(cubes: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the rows in `order` by their finest `cubes` (3, n). Those at one place keep their order.

    It also returns each sorted point's *parting*: the first level at which it is in another cube
    than the point before it, or SAME_PLACE. So the cubes of level k start where that is at most k.

    A Morton code of all levels would not fit in 64 bits. So it sorts by some levels at a time, and
    goes on with the points that still share a cube.
    """
    order, partings = order.copy(), np.full(len(order), SAME_PLACE, np.uint8)
    partings[:1] = 0
    tied = np.arange(len(order) * (len(order) > 1))
    differing = np.bitwise_or.reduce(cubes.min(1) ^ cubes.max(1)) if len(tied) else 0
    level = FINEST - int(differing).bit_length()  # down to here, all are in one cube
    while len(tied) and level < FINEST:
        groups, rows = np.cumsum(partings[tied] <= level) - 1, order[tied]
        place_bits = len(tied).bit_length()
        room = (63 - place_bits - int(groups[-1]).bit_length()) // 3
        level += (more := min(room, _LEVELS_PER_SORT, FINEST - level))
        codes = morton_codes(cubes.take(rows, axis=1) >> FINEST - level, more) | groups << 3 * more
        packed = codes << place_bits | np.arange(len(tied))
        packed.sort()
        order[tied] = rows[packed & (1 << place_bits) - 1]
        packed >>= place_bits
        differing_levels = (np.frexp(packed[1:] ^ packed[:-1])[1] + 2) // 3
        is_new = (differing_levels > 0) & (groups[1:] == groups[:-1])
        partings[tied[1:][is_new]] = level + 1 - differing_levels[is_new]
        shares = partings[tied] > level
        tied = tied[shares | np.append(shares[1:], False)]
    return order, partings


def count_of_cubes(partings: np.ndarray) -> np.ndarray:
    """How many cubes the points occupy at each level."""
    return np.bincount(partings, minlength=SAME_PLACE + 1)[:SAME_PLACE].cumsum()
