"""Score points by how much they look like a pole, a sign, a wire or a trunk.

Every length is a multiple of the point spacing and several scales are tried, so neither the
unit nor the density needs to be known. The cloud is searched in overlapping blocks.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.cells import Batch, batches_by_cell
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.keys import GOLDEN_RATIO, HASH_MASK, OBJECT, REQUIRED
from pdal_optd.kernels.places import in_hash_order, place_hashes
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.objects.companions import find_companions
from pdal_optd.methods.objects.hanging import find_hanging
from pdal_optd.methods.objects.reflectors import find_reflectors, least_intensity
from pdal_optd.methods.objects.rods import raise_scores
from pdal_optd.methods.objects.turns import standings
from pdal_optd.methods.objects.uprights import find_uprights
from pdal_optd.methods.objects.voxels import Cells, Voxels, off_the_ground
from pdal_optd.methods.objects.walls import CELL_SPACINGS, Walls
from pdal_optd.methods.objects.wires import MOST_NEIGHBOURS, find_wires

# Unless refined: a random share of the rank, so that a small budget thins objects.
_DITHER = 0.3
OVERLAP_SPACINGS = 64
_FINEST_SPACINGS = 2
_SCALES = 5
_COMPANION_SPACINGS = (8, 16)
_SPARSE = 1.6  # points per finest voxel, below which that size is skipped
_CROWDED = 24  # points in a finest voxel; an even cloud has about 4
_LEAST_SCORE = 0.02  # nearly all that scores less is foliage or wall
_OVERLAPS_PER_BLOCK = 14


class Sought(NamedTuple):
    """What to look for. Poles are always sought, since a slim trunk cannot be told from one."""

    roadside: bool  # signs and wires
    trunks: bool
    # Some methods give the same points in every release. They do without the check for walls,
    # the denser vote and the even order.
    is_refined: bool = True


def _doubling(
    xyz: np.ndarray, intensity: np.ndarray, cells: Cells, scales: int = _SCALES
) -> Iterator[Voxels]:
    """The voxels at so many `scales`, from the size of these `cells` up."""
    yield (voxels := Voxels.of(xyz, intensity, cells))
    for _ in range(1, scales):
        yield (voxels := voxels.coarser())


def _score_block(
    xyz: np.ndarray, intensity: np.ndarray, spacing: float, sought: Sought
) -> np.ndarray:
    """Run all detectors at all scales on the points `xyz` (3, n), which must not be negative."""
    scores, by_coating = np.zeros((2, xyz.shape[1]), np.float32)
    finest = Cells.of(xyz, _FINEST_SPACINGS * spacing)
    bright = least_intensity(intensity)
    for_companions, walls = [], None
    # In foliage seen from above, the finest voxels have one point each, and show no shape.
    is_sparse = len(finest.ids) * _SPARSE > len(scores)
    first = finest.coarser() if is_sparse else finest
    for voxels in _doubling(xyz, intensity, first, _SCALES - is_sparse):
        found = [find_uprights(voxels, spacing, sought.roadside, sought.trunks)]
        if sought.roadside:
            raised = off_the_ground(voxels)
            hanging, crowding = find_hanging(voxels, raised)
            found += [hanging, find_wires(voxels, raised[crowding <= MOST_NEIGHBOURS], spacing)]
            if voxels.size / spacing in _COMPANION_SPACINGS:
                for_companions.append((voxels, raised))
            if (reflectors := find_reflectors(voxels, raised, bright)).whole.any():
                raise_scores(xyz, voxels, [reflectors], by_coating)
        raise_scores(xyz, voxels, found, scores)
        if sought.is_refined and voxels.size / spacing == CELL_SPACINGS:
            walls = Walls(voxels)
    widest = voxels
    counts = np.bincount(finest.of_point)
    if counts[counts >= _CROWDED].sum() > 0.1 * counts.sum():
        # A scan from the ground shows small things near the scanner. Search smaller voxels there,
        # at sizes between the usual ones. Wires are left out, since scan lines would pass for them.
        for voxels in _doubling(xyz, intensity, Cells.of(xyz, finest.size / 8**0.5)):
            raise_scores(
                xyz,
                voxels,
                [find_uprights(voxels, spacing, sought.roadside, sought.trunks)],
                scores,
            )
    if walls:
        scores[scores < _LEAST_SCORE] = 0
        scores[walls.among(np.flatnonzero(scores), widest)] = 0
    np.maximum(scores, by_coating, out=scores)  # a sign may well hang on a wall
    was_object = scores > 0
    for voxels, raised in for_companions:
        found = [find_companions(voxels, raised, scores, completes_dense=sought.is_refined)]
        raise_scores(xyz, voxels, found, scores)
    if walls:
        scores[walls.among(np.flatnonzero((scores > 0) & ~was_object), widest)] = 0
    return scores


def _rows_by_cell(points: Points, size: float, sorts: bool) -> dict[tuple[int, int], np.ndarray]:
    """The rows in each occupied square of a grid, by the square's column and row.

    Sums round differently in another order, so it `sorts` each square's rows by place if asked to.
    """

    def of_batch(batch: Batch) -> list[tuple[tuple[int, int], np.ndarray]]:
        corners = np.floor(points.local(batch.rows[batch.starts[:-1]])[:2] / size).astype(int)
        squares = np.split(batch.rows, batch.starts[1:-1])
        if sorts:
            hashes = np.split(place_hashes(points.local(batch.rows)), batch.starts[1:-1])
            for rows, own in zip(squares, hashes):
                rows[:] = in_hash_order(rows, own, points.local)
        return [((i, j), rows) for (i, j), rows in zip(corners.T.tolist(), squares)]

    return dict(chain(*in_parallel(of_batch, batches_by_cell(points, (size, size, math.inf)))))


def object_scores(
    points: Points, intensity: np.ndarray | None, spacing: float, sought: Sought, by_place: bool
) -> np.ndarray:
    """Each point's score, from 0 to 1. A block is searched with a ring of cells around it."""
    overlap = OVERLAP_SPACINGS * spacing
    cells = _rows_by_cell(points, overlap, by_place)
    blocks = defaultdict(list)
    for i, j in cells:
        blocks[i // _OVERLAPS_PER_BLOCK, j // _OVERLAPS_PER_BLOCK].append((i, j))
    scores = np.zeros(len(points), np.float32)

    def search(block: tuple[int, int]) -> None:
        own = blocks[block]
        around = {(i + a, j + b) for i, j in own for a, b in product((-1, 0, 1), repeat=2)}
        rows = np.concatenate(
            [cells[cell] for cell in own + sorted(around - set(own)) if cell in cells]
        )
        xyz = points.local(rows)
        xyz[:2] -= (np.array(block)[:, None] * _OVERLAPS_PER_BLOCK - 1) * overlap
        # The voxels' layers are counted from here, so a stray point far below must not decide it.
        floor = max(xyz[2].min(), np.median(xyz[2, ::64]) - 64 * overlap)
        xyz[2] -= math.floor(floor / overlap) * overlap
        values = np.zeros(len(rows)) if intensity is None else intensity[rows].astype(float)
        count = sum(len(cells[cell]) for cell in own)
        np.maximum(xyz, 0, out=xyz)
        scores[rows[:count]] = _score_block(xyz, np.nan_to_num(values), spacing, sought)[:count]

    in_parallel(search, blocks)
    return scores


def rank_objects(
    points: Points,
    intensity: np.ndarray | None,
    spacing: float,
    sought: Sought,
    sample: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that belong to objects, and their keys, with the highest key first.

    With the rows of a `sample` by place, they do not depend on the points' order.
    """
    scores = object_scores(points, intensity, spacing, sought, sample is not None)
    rows = np.flatnonzero(scores > 0)
    if sample is not None and len(rows):
        rows = in_kd_order(points.local, rows, sample=sample)[1]
    chance = np.arange(len(rows)) * GOLDEN_RATIO % 1
    if sought.is_refined:
        standing = standings(points.local(rows), scores[rows], spacing)
    else:
        standing = (1 - _DITHER) * scores[rows] + _DITHER * chance
    grades = (standing * (((REQUIRED - OBJECT) >> 32) - 1)).astype(np.int64)
    keys = OBJECT + (grades << 32) + (chance * HASH_MASK).astype(np.int64)
    order = np.argsort(-keys, kind="stable")
    return rows[order], keys[order]
