"""How far original points lie from the nearest triangle of their eight nearest kept points."""

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.lanes import LANES, as_floats, local_lanes, root
from pdal_optd.kernels.neighbours import (
    NEAREST,
    NEIGHBOUR_ROWS,
    KeptTree,
    TreeRoom,
    find_neighbours,
)
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.triangles import TRIANGLE_ROWS, triangle_squares

MEASURED_IN_FULL = 2_000_000  # points; above that, the means come from a sample of SAMPLE_POINTS
SAMPLE_POINTS = 1_000_000


@kernel
def _measure(
    tree: KeptTree, xyz: np.ndarray, kept: np.ndarray, start: int, stop: int, distances: np.ndarray
) -> None:
    near, squares = local_lanes(NEIGHBOUR_ROWS), local_lanes(TRIANGLE_ROWS)
    for leaf in range(start, stop):
        first, wanted = leaf * LANES, 0
        for lane in range(min(LANES, len(xyz) - first)):
            wanted |= (not kept[first + lane]) << lane
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, 1.0, near)
            wanted &= ~found
            triangle_squares(near, squares)
            squares[0] = root(squares[NEAREST])
            for lane in range(LANES):
                if found >> lane & 1:
                    distances[first + lane] = as_floats(squares)[lane]


def surface_distances(points: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Both are shaped (3, n), and some point is kept."""
    count = points.shape[1]
    if not count:
        return np.empty(0)
    both = np.hstack([points, kept])
    xyz, rows = in_kd_order(lambda some: both[:, some], np.arange(both.shape[1]))
    is_kept = rows >= count
    tree = TreeRoom(xyz).tree_of(np.flatnonzero(is_kept))
    ordered = np.zeros(len(rows))
    in_parallel(
        lambda at: _measure(tree, xyz, is_kept, at.start, at.stop, ordered),
        chunks(-(-len(rows) // LANES), 1 << 11),
    )
    distances = np.empty(len(rows))
    distances[rows] = ordered
    return distances[:count]


def sampled_distances(
    points: np.ndarray, kept: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, float]:
    """The distances of all points or of a seeded sample, and the largest among all.

    `gaps` are the distances to the nearest kept point, which no triangle is farther than.
    """
    rows = np.arange(len(gaps))
    if len(rows) > MEASURED_IN_FULL:
        rows = np.sort(np.random.default_rng(0).choice(len(rows), SAMPLE_POINTS, replace=False))
    distances = np.zeros(len(rows))
    apart = gaps[rows] > 0
    distances[apart] = surface_distances(points[:, rows[apart]], kept)
    largest = float(distances.max(initial=0))
    doubtful = gaps > largest
    doubtful[rows] = False
    return distances, float(surface_distances(points[:, doubtful], kept).max(initial=largest))
