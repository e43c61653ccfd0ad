"""Keep the point nearest the centroid of each cube's points, as PDAL's voxel centroid
filter does.
"""

import numpy as np

from pdal_optd.kernels.cell_table import least_per_cell
from pdal_optd.kernels.cells import Batch, batches_by_cell, cell_ids
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.interface import Parts

# The cubes are worked on in blocks of so many a side. With a power of two, rounding cannot put one
# cube's points into two blocks.
_CUBES_PER_BLOCK = 32


def _sums(cubes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add up the columns of `values` that share a cube.

    Returns the distinct `cubes`, each entry's index among them, and a column of sums for each.
    """
    distinct, places = np.unique(cubes, return_inverse=True)
    return distinct, places, np.stack([np.bincount(places, row) for row in values])


def _with_ones(xyz: np.ndarray) -> np.ndarray:
    """The coordinates with a fourth row of ones, whose sum counts the points."""
    return np.vstack([xyz, np.ones(xyz.shape[1])])


def _squares_from(sums: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """Each point's squared distance from the centroid that its column of `sums` gives."""
    return np.square(xyz - sums[:3] / sums[3]).sum(axis=0)


def nearest_to_centroids(points: Points, size: float) -> np.ndarray:
    """The row for each occupied cube of that `size`."""

    def of_batch(batch: Batch) -> np.ndarray:
        xyz = points.local(batch.rows)
        _, places, sums = _sums(cell_ids(xyz, size), _with_ones(xyz))
        return batch.rows[least_per_cell(places, _squares_from(sums[:, places], xyz))]

    batches = batches_by_cell(points, size * _CUBES_PER_BLOCK)
    return np.concatenate([np.empty(0, np.uint32), *in_parallel(of_batch, batches)])


def pick_among_parts(parts: Parts, size: float) -> None:
    """Pick again, as if the parts were one cloud. A cube may reach beyond a part's margin."""

    def read(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, _ = parts.read(name)
        xyz = points.local(rows := points.rows())
        return rows, xyz, cell_ids(xyz, size)

    if not parts.boxes:
        return
    per_part = [_sums(cubes, _with_ones(xyz))[::2] for _, xyz, cubes in map(read, parts.boxes)]
    every_cube, _, sums = _sums(*map(np.hstack, zip(*per_part)))

    offers = []  # each part's nearest point to each centroid
    for number, (rows, xyz, cubes) in enumerate(map(read, parts.boxes)):
        places = np.searchsorted(every_cube, cubes)
        squares = _squares_from(sums[:, places], xyz)
        best = least_per_cell(places, squares)
        offers.append((places[best], squares[best], rows[best], np.full(len(best), number)))
    places, squares, rows, owners = map(np.concatenate, zip(*offers))
    winners = least_per_cell(places, squares)
    for number, name in enumerate(parts.boxes):
        mask = parts.required(name)
        mask[rows[winners[owners[winners] == number]]] = True
        parts.keep(name, mask)
