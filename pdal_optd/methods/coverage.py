"""`max_gap: auto`: an order of points that fills space evenly, coarse to fine.

Space is halved again and again, along each axis in turn, and a point near its middle stands for
each box. A point's level says how large a box that is, and how far it lies from the point that
stood for both halves. The points above any level therefore leave no large hole.
"""

import math
from dataclasses import replace

import numpy as np

from pdal_optd.kernels.cells import Batch, batches_by_cell, cell_id, slot_of
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import position_hash
from pdal_optd.kernels.points import RUN_POINTS, Points, load_axis, stored_frame
from pdal_optd.kernels.sorting import position_bits, sort_bits
from pdal_optd.kernels.threads import CHUNK_POINTS, chunks, in_parallel

_HALVINGS = 8
_SPLITS = 3 * _HALVINGS
_HASH_BITS = 7
# Halves are preferred by turns, low then high. That leads a third of the way into a box of any
# size: as near its middle as a point can be that also has to stand for the boxes within it.
_TOWARD_THE_MIDDLE = 0o07070707
_CODE_BITS = _SPLITS + _HASH_BITS
SPACINGS_PER_BLOCK = 128
_STEPS_PER_SPLIT = 8  # by hash, so that the boxes of one size are taken a part at a time
BLOCK_LEVEL = (_SPLITS + 1) * _STEPS_PER_SPLIT  # from here up, points stand for whole blocks
_GAIN_PER_SPLIT = 1.26  # in occupied boxes, on a line; more on a surface
_NOBODY = 2**63 - 1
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
def _locate(xyz: np.ndarray, block: float, blocks: np.ndarray, codes: np.ndarray) -> None:
    """Each point's block, and its code: the Morton order within the block, then a hash."""
    x, y, z, steps = xyz[0], xyz[1], xyz[2], 2**_HALVINGS / block
    for n in range(len(codes)):
        i, j = int64(np.floor(x[n] * steps)), int64(np.floor(y[n] * steps))
        k = int64(np.floor(z[n] * steps))
        blocks[n] = cell_id(i >> _HALVINGS, j >> _HALVINGS, k >> _HALVINGS)
        box = _spread_bits(i) << 2 | _spread_bits(j) << 1 | _spread_bits(k)
        codes[n] = (box ^ _TOWARD_THE_MIDDLE) << _HASH_BITS | position_hash(
            x[n], y[n], z[n]
        ) >> 24 - _HASH_BITS


@kernel
def _pack(codes: np.ndarray, starts: np.ndarray, index_bits: int) -> None:
    for group in range(len(starts) - 1):
        for n in range(uint64(starts[group]), uint64(starts[group + 1])):
            codes[n] = (group << _CODE_BITS | codes[n]) << index_bits | int64(n)


@inline
def _level(split: int, chance: int, square: float) -> int:
    """`square` is the squared distance to the other half's point, in sides of the finest box.

    By size alone, two points that a box's wall happens to part would both come early.
    """
    by_size = split * _STEPS_PER_SPLIT + chance
    # A float's bits are its logarithm, near enough. The distance doubles in three splits.
    octaves = (int64(np.float64(square).view(np.int64)) >> 44) - (1023 << 8)
    by_distance = (3 * _STEPS_PER_SPLIT * octaves >> 9) + 2 * _STEPS_PER_SPLIT
    return min((by_size + 2 * by_distance) // 3, _highest_level(split), BLOCK_LEVEL - 1)


@inline
def _highest_level(split: int) -> int:
    return (split + 2) * _STEPS_PER_SPLIT - 1


@kernel
def _levels(
    codes: np.ndarray,
    index_bits: int,
    xyz: np.ndarray,
    block: float,
    finest: int,
    rows: np.ndarray,
    above: np.ndarray,
    levels: np.ndarray,
) -> None:
    """`above` is room for the split and the place of the points that stand for the larger boxes."""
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
        while depth and above[depth - 1, 0] <= split:
            depth -= 1
        level = BLOCK_LEVEL + code % _STEPS_PER_SPLIT
        if depth:
            square = 0.0
            for axis in range(3):
                square += (xyz[axis, place] - xyz[axis, above[depth - 1, 1]]) ** 2
            level = max(_level(split, code % _STEPS_PER_SPLIT, square * per_square), 1)
        levels[rows[place]] = level if level > least else 0
        above[depth, 0], above[depth, 1] = split, place
        depth += 1


@kernel
def _sift(
    columns: tuple[np.ndarray, ...],
    frame: np.ndarray,
    rows: np.ndarray,
    block: float,
    finest: int,
    xyz: np.ndarray,
    located: np.ndarray,
    memory: np.ndarray,
    representatives: np.ndarray,
) -> None:
    """Remember each box's first point so far. One that is crowded out stays a possible leader."""
    blocks, codes = located[0], located[1]
    for start in range(0, len(rows), RUN_POINTS):
        run = rows[start : start + RUN_POINTS]
        for axis in range(3):
            load_axis(columns[axis], frame, axis, run, xyz[axis])
        _locate(xyz, block, blocks, codes[: len(run)])
        for n in range(len(run)):
            box = blocks[n] * 0x61C8864680B583EB + (codes[n] >> _HASH_BITS + finest)
            slot = uint64(slot_of(box, len(memory) - 1))
            entry = codes[n] << 32 | run[n]
            if memory[slot, 0] != box:
                if memory[slot, 1] != _NOBODY:
                    representatives[memory[slot, 1] & 2**32 - 1] = True
                memory[slot, 0], memory[slot, 1] = box, entry
            memory[slot, 1] = min(memory[slot, 1], entry)
    for slot in range(len(memory)):
        if memory[slot, 1] != _NOBODY:
            representatives[memory[slot, 1] & 2**32 - 1] = True


def _possible_representatives(points: Points, block: float, finest: int) -> np.ndarray:
    representatives = np.zeros(len(points), np.bool_)

    def sift(chunk: slice) -> None:
        scratch = (
            np.empty((3, RUN_POINTS)),
            np.empty((2, RUN_POINTS), np.int64),
            np.full((1 << 14, 2), _NOBODY),
        )
        _sift(
            points.columns,
            points.frame,
            points.rows(chunk),
            block,
            finest,
            *scratch,
            representatives,
        )

    in_parallel(sift, chunks(len(points)))
    return representatives


def _levels_above(points: Points, block: float, finest: int) -> np.ndarray:
    if finest:
        points = replace(points, active=_possible_representatives(points, block, finest))
    levels = np.zeros(len(points), np.uint8)

    def level_batch(batch: Batch) -> None:
        blocks, codes = np.empty((2, len(batch.rows)), np.int64)
        xyz = points.local(batch.rows)
        _locate(xyz, block, blocks, codes)
        index_bits = position_bits(len(codes))
        _pack(codes, batch.starts, index_bits)
        codes = sort_bits(codes, index_bits, _CODE_BITS + (len(batch.starts) - 2).bit_length())
        above = np.empty((_SPLITS + 1, 2), np.int64)
        _levels(codes, index_bits, xyz, block, finest, batch.rows, above, levels)

    in_parallel(level_batch, batches_by_cell(points, block))
    return levels


def _guess_finest(points: Points, block: float, needed: int) -> int:
    """The largest box that still gives `needed` leaders, judged from a few runs of the file."""
    runs = chunks(len(points), 1 << 15)
    rows = np.concatenate([points.rows(run) for run in runs[:: max(len(runs) // 4, 1)]])
    if not len(rows):
        return 0
    xyz = points.local(rows)
    trial = Points(tuple(xyz), stored_frame(steps=2.0**20))
    from_the_top = np.cumsum(np.bincount(_levels_above(trial, block, 0), minlength=256)[::-1])
    wanted = _SAFETY * needed * len(rows) / points.active_count()
    return max((255 - int(np.searchsorted(from_the_top, wanted))) // _STEPS_PER_SPLIT - 2, 0)


def box_side(block: float, level: int) -> float:
    """Of a cube like the boxes that the points from `level` up leave none of bare."""
    return block * 2 ** ((level / _STEPS_PER_SPLIT - 1 - _SPLITS) / 3)


def coverage_levels(points: Points, block: float, needed: int | None = None) -> np.ndarray:
    """One byte a point; 0 for those that add no coverage.

    With `needed`, levels below those of the first `needed` points may be left at 0.
    """
    finest = 0
    if needed is not None and len(points) > CHUNK_POINTS:
        finest = _guess_finest(points, block, needed)
    while True:
        levels = _levels_above(points, block, finest)
        found = int(np.count_nonzero(levels))
        if not finest or needed is None or found >= needed:
            return levels
        finest = max(finest - math.ceil(math.log(needed / max(found, 1), _GAIN_PER_SPLIT)), 0)
