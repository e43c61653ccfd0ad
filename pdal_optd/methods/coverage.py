"""Even coverage, for `max_gap: auto`: an order of points that fills space from coarse to fine.

It is hierarchical stratified sampling along a Morton curve. Space is cut into cubic blocks, and
each block is split in half again and again, along each axis in turn. A point near its middle
represents each box. That point's level, from 1 to 255, grows with the size of the largest box that
it represents, and with its distance from the point that represents the box's parent. The points
above any level therefore leave no large hole. kernels/threshold.py mixes the levels into a cut.
"""

import math
from dataclasses import replace

import numpy as np

from pdal_optd.kernels.cell_table import cell_id, least_per_cell
from pdal_optd.kernels.cells import BATCH_POINTS, Batch, batches_by_cell
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import place_hash, position_hash
from pdal_optd.kernels.points import Points, stored_frame
from pdal_optd.kernels.sorting import position_bits, sort_bits
from pdal_optd.kernels.threads import CHUNK_POINTS, chunks, in_parallel

_HALVINGS = 8
_SPLITS = 3 * _HALVINGS
_HASH_BITS = 7
# A box's first point in Morton order would lie in a corner. Flipping these bits prefers the low and
# the high half by turns, which leads a third of the way into a box of any size. That is as near the
# middle as a point can be that also represents the smaller boxes around it.
_TOWARD_THE_MIDDLE = 0o07070707
_CODE_BITS = _SPLITS + _HASH_BITS
_PLACE_BITS = 32
SPACINGS_PER_BLOCK = 128
_STEPS_PER_SPLIT = 8  # levels per size of box, so that a cut can take some of one size
BLOCK_LEVEL = (_SPLITS + 1) * _STEPS_PER_SPLIT  # from here up, points represent whole blocks
_GAIN_PER_SPLIT = 1.26  # how many times more boxes a split fills, on a line; more on a surface
_SAFETY = 2.2  # a run of the file cuts through boxes, so it overstates their number


def block_size(spacing: float) -> float:
    """The largest box. A power of two, so that the boxes do not depend on the exact spacing."""
    return 2.0 ** round(math.log2(SPACINGS_PER_BLOCK * spacing))


@inline
def _spread_bits(step: int) -> int:
    """The position within a block, with two zeros after each bit."""
    bits = step & (2**_HALVINGS - 1)
    bits = (bits | bits << 8) & 0x00F00F
    bits = (bits | bits << 4) & 0x0C30C3
    return (bits | bits << 2) & 0x249249


@kernel
def _locate(
    xyz: np.ndarray, block: float, by_place: bool, blocks: np.ndarray, codes: np.ndarray
) -> None:
    """Fill `blocks` (n,) and `codes` (n,) for the points `xyz` (3, n), with blocks of side `block`.

    A point's code is its Morton order within its block, followed by a hash that breaks ties.
    Below it are _PLACE_BITS more. Unless `by_place` they are 0, and what still ties goes by row.
    """
    x, y, z, steps = xyz[0], xyz[1], xyz[2], 2**_HALVINGS / block
    for n in range(len(codes)):
        i, j = int64(np.floor(x[n] * steps)), int64(np.floor(y[n] * steps))
        k = int64(np.floor(z[n] * steps))
        blocks[n] = cell_id(i >> _HALVINGS, j >> _HALVINGS, k >> _HALVINGS)
        box = _spread_bits(i) << 2 | _spread_bits(j) << 1 | _spread_bits(k)
        chance = position_hash(x[n], y[n], z[n]) >> 24 - _HASH_BITS
        code = (box ^ _TOWARD_THE_MIDDLE) << _HASH_BITS | chance
        codes[n] = code << _PLACE_BITS | place_hash(x[n], y[n], z[n]) * by_place


@kernel
def _pack(codes: np.ndarray, starts: np.ndarray, index_bits: int) -> None:
    """Put each of the `codes` between its block's number and its own index, ready for sorting.

    The points of the i-th block are those from `starts[i]` up to `starts[i + 1]`.
    """
    for group in range(len(starts) - 1):
        for n in range(uint64(starts[group]), uint64(starts[group + 1])):
            codes[n] = (group << _CODE_BITS | codes[n] >> _PLACE_BITS) << index_bits | int64(n)


@inline
def _level(split: int, chance: int, square: float) -> int:
    """The level of a point whose largest box has `split` splits left in it.

    `square` is its squared distance from the parent box's point, in sides of the finest box. By the
    box's size alone, two near points on either side of a box's wall would both rank early.
    """
    by_size = split * _STEPS_PER_SPLIT + chance
    # A float's bits are nearly its logarithm. Three splits halve a box's side.
    octaves = (int64(np.float64(square).view(np.int64)) >> 44) - (1023 << 8)
    by_distance = (3 * _STEPS_PER_SPLIT * octaves >> 9) + 2 * _STEPS_PER_SPLIT
    return min((by_size + 2 * by_distance) // 3, _highest_level(split), BLOCK_LEVEL - 1)


@inline
def _highest_level(split: int) -> int:
    return (split + 2) * _STEPS_PER_SPLIT - 1


@inline
def _first_by_place(codes: np.ndarray, n: int, index_bits: int, xyz: np.ndarray) -> int:
    """The index of the point with the least hash, among those with the `n`-th one's code."""
    mask = (1 << index_bits) - 1
    code, best = codes[n] >> index_bits, codes[n] & mask
    for later in range(n + 1, len(codes)):
        if codes[later] >> index_bits != code:
            break
        other = codes[later] & mask
        theirs = place_hash(xyz[0, other], xyz[1, other], xyz[2, other])
        best = other if theirs < place_hash(xyz[0, best], xyz[1, best], xyz[2, best]) else best
    return best


@kernel
def _levels(
    codes: np.ndarray,
    index_bits: int,
    xyz: np.ndarray,
    block: float,
    finest: int,
    by_place: bool,
    rows: np.ndarray,
    ancestors: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Set the `levels` (uint8, per row of the cloud) of the points of one batch.

    `codes` are as `_pack` made them, and sorted, so the first point of each box represents it.
    Their low `index_bits` index `xyz` (3, n) and `rows` (n,). Boxes with no more than `finest`
    splits left get no level. `ancestors` (splits, 2) is scratch space: a stack of the larger boxes
    around the current point, each with its number of splits and its point's index.
    """
    previous, depth, per_square = -1, 0, (2**_HALVINGS / block) ** 2
    least = _highest_level(finest) if finest else 0
    for n in range(len(codes)):
        code, place = codes[n] >> index_bits, codes[n] & ((1 << index_bits) - 1)
        changed = min((code ^ previous) >> _HASH_BITS & 2**56 - 1, 1 << _SPLITS)
        # The exponent of the float is the highest bit in which the two boxes differ.
        split = (np.float64(changed).view(np.int64) >> 52) - 1022
        previous = code
        if split <= finest:
            continue
        if by_place:
            place = _first_by_place(codes, n, index_bits, xyz)
        while depth and ancestors[depth - 1, 0] <= split:
            depth -= 1
        level = BLOCK_LEVEL + code % _STEPS_PER_SPLIT
        if depth:
            square = 0.0
            for axis in range(3):
                square += (xyz[axis, place] - xyz[axis, ancestors[depth - 1, 1]]) ** 2
            level = max(_level(split, code % _STEPS_PER_SPLIT, square * per_square), 1)
        levels[rows[place]] = level if level > least else 0
        ancestors[depth, 0], ancestors[depth, 1] = split, place
        depth += 1


def _possible_representatives(
    points: Points, block: float, finest: int, by_place: bool
) -> np.ndarray:
    """A mask that holds the first point, by its code, of every box with `finest` splits left.

    Only those can get a level, so the rest need not be sorted. Each run of the file offers its own.
    """
    possible = np.zeros(len(points), np.bool_)

    def mark_firsts(run: slice) -> None:
        rows = points.rows(run)
        blocks, codes = np.empty((2, len(rows)), np.int64)
        _locate(points.local(rows), block, by_place, blocks, codes)
        # A hash of the two.
        boxes = blocks * 0x61C8864680B583EB + (codes >> _PLACE_BITS + _HASH_BITS + finest)
        possible[rows[least_per_cell(boxes, codes)]] = True

    in_parallel(mark_firsts, chunks(len(points), BATCH_POINTS))
    return possible


def _levels_above(points: Points, block: float, finest: int, by_place: bool) -> np.ndarray:
    """The level of each point, or 0 if its largest box has no more than `finest` splits left."""
    if finest:
        points = replace(points, active=_possible_representatives(points, block, finest, by_place))
    levels = np.zeros(len(points), np.uint8)

    def level_batch(batch: Batch) -> None:
        blocks, codes = np.empty((2, len(batch.rows)), np.int64)
        xyz = points.local(batch.rows)
        _locate(xyz, block, by_place, blocks, codes)
        index_bits = position_bits(len(codes))
        _pack(codes, batch.starts, index_bits)
        codes = sort_bits(codes, index_bits, _CODE_BITS + (len(batch.starts) - 2).bit_length())
        ancestors = np.empty((_SPLITS + 1, 2), np.int64)
        _levels(codes, index_bits, xyz, block, finest, by_place, batch.rows, ancestors, levels)

    in_parallel(level_batch, batches_by_cell(points, block))
    return levels


def _guess_finest(points: Points, block: float, needed: int) -> int:
    """How many of the finest splits can be skipped, with `needed` points still getting a level.

    It is judged from a few runs of the file.
    """
    runs = chunks(len(points), 1 << 15)
    rows = np.concatenate([points.rows(run) for run in runs[:: max(len(runs) // 4, 1)]])
    if not len(rows):
        return 0
    xyz = points.local(rows)
    trial = Points(tuple(xyz), stored_frame(steps=2.0**20))
    from_the_top = np.cumsum(
        np.bincount(_levels_above(trial, block, 0, False), minlength=256)[::-1]
    )
    wanted = _SAFETY * needed * len(rows) / points.active_count()
    return max((255 - int(np.searchsorted(from_the_top, wanted))) // _STEPS_PER_SPLIT - 2, 0)


def box_side(block: float, level: int) -> float:
    """The side of the smallest cubes that all have a point, if those from `level` up are kept."""
    return block * 2 ** ((level / _STEPS_PER_SPLIT - 1 - _SPLITS) / 3)


def coverage_levels(
    points: Points, block: float, needed: int | None = None, by_place: bool = False
) -> np.ndarray:
    """Each point's level as uint8; 0 for the points that add no coverage.

    If only the `needed` highest can matter to a cut, the others may be left at 0, which saves time.
    `by_place`, those do not depend on the points' order.
    """
    finest = 0
    if needed is not None and len(points) > CHUNK_POINTS:
        finest = _guess_finest(points, block, needed)
    while True:
        levels = _levels_above(points, block, finest, by_place)
        found = int(np.count_nonzero(levels))
        if not finest or needed is None or found >= needed:
            return levels
        finest = max(finest - math.ceil(math.log(needed / max(found, 1), _GAIN_PER_SPLIT)), 0)
