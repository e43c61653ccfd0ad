"""Keep the point nearest the centroid of each cube's points, as PDAL's voxel centroid
filter does.

The sums are of whole numbers, and ties go by a hash of the place, so the order of the points does
not matter. A cube with two points is always a tie.
"""

import numpy as np

from pdal_optd.kernels.cell_table import CellTable, add_cell, least_per_cell
from pdal_optd.kernels.cells import Batch, batches_by_cell, cell_ids
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import place_hash
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.interface import Parts

# The cubes are worked on in blocks of so many a side. With a power of two, rounding cannot put one
# cube's points into two blocks.
_CUBES_PER_BLOCK = 32
_STEPS = 2.0**30  # along a cube's side


@inline
def _step_in_cube(value: float, size: float) -> int:
    cubes = value / size
    return int64((cubes - np.floor(cubes)) * _STEPS)


@kernel
def _add_up(
    table: CellTable,
    cubes: np.ndarray,
    xyz: np.ndarray,
    size: float,
    places: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Enter the points' `cubes` (n,) into the `table`, and fill `places` with their numbers there.

    A cube's row of `sums` (n, 4) gets its points' steps along each axis, and their count.
    """
    for n in range(len(cubes)):
        places[n] = place = add_cell(table, cubes[n])
        for axis in range(3):
            sums[uint64(place), axis] += _step_in_cube(xyz[axis, n], size)
        sums[uint64(place), 3] += 1


@kernel
def _score(
    xyz: np.ndarray, size: float, places: np.ndarray, sums: np.ndarray, scores: np.ndarray
) -> None:
    """Fill `scores` (n,), which grow with the points' distances from their cubes' centroids."""
    for n in range(len(places)):
        place, square = uint64(places[n]), 0.0
        for axis in range(3):
            off = np.float64(_step_in_cube(xyz[axis, n], size) * sums[place, 3] - sums[place, axis])
            square += off * off
        nearness = int64(np.float32(square).view(np.int32))
        scores[n] = nearness << 32 | place_hash(xyz[0, n], xyz[1, n], xyz[2, n])


def _sums(xyz: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The occupied cubes, each point's index among them, and a row of sums for each."""
    table, places = CellTable.for_up_to(count := xyz.shape[1]), np.empty(count, np.int64)
    _add_up(table, cell_ids(xyz, size), xyz, size, places, sums := np.zeros((count, 4), np.int64))
    return table.cells[: table.size[0]], places, sums[: table.size[0]]


def _nearest(
    xyz: np.ndarray, size: float, places: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The index of each cube's best point, and its score."""
    _score(xyz, size, places, sums, scores := np.empty(len(places), np.int64))
    best = least_per_cell(places, scores)
    return best, scores[best]


def nearest_to_centroids(points: Points, size: float) -> np.ndarray:
    """The row for each occupied cube of that `size`."""

    def of_batch(batch: Batch) -> np.ndarray:
        xyz = points.local(batch.rows)
        return batch.rows[_nearest(xyz, size, *_sums(xyz, size)[1:])[0]]

    batches = batches_by_cell(points, size * _CUBES_PER_BLOCK)
    return np.concatenate([np.empty(0, np.uint32), *in_parallel(of_batch, batches)])


def pick_among_parts(parts: Parts, size: float) -> None:
    """Pick again, as if the parts were one cloud. A cube may reach beyond a part's margin."""

    def read(name: str) -> tuple[np.ndarray, np.ndarray]:
        points, _ = parts.read(name)
        return (rows := points.rows()), points.local(rows)

    if not parts.boxes:
        return
    per_part = [[own.copy() for own in _sums(xyz, size)[::2]] for _, xyz in map(read, parts.boxes)]
    cubes, own_sums = map(np.concatenate, zip(*per_part))
    every_cube, places = np.unique(cubes, return_inverse=True)
    np.add.at(sums := np.zeros((len(every_cube), 4), np.int64), places, own_sums)

    offers = []  # each part's nearest point to each centroid
    for number, (rows, xyz) in enumerate(map(read, parts.boxes)):
        places = np.searchsorted(every_cube, cell_ids(xyz, size))
        best, scores = _nearest(xyz, size, places, sums)
        offers.append((places[best], scores, rows[best], np.full(len(best), number)))
    places, scores, rows, owners = map(np.concatenate, zip(*offers))
    winners = least_per_cell(places, scores)
    for number, name in enumerate(parts.boxes):
        mask = parts.required(name)
        mask[rows[winners[owners[winners] == number]]] = True
        parts.keep(name, mask)
