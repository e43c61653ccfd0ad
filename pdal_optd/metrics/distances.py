"""Measure each original point against its eight nearest kept points, in one pass.

That gives the gaps, the distances from their triangles, and the errors in colour and intensity.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, kernel, uint64
from pdal_optd.kernels.kept_tree import NEAREST, KeptTree
from pdal_optd.kernels.lanes import LANES, as_floats, as_labels, local_lanes, lowest_bit, sqrt
from pdal_optd.kernels.mesh import face_squares
from pdal_optd.kernels.neighbours import (
    EXACT,
    LABELS,
    NEIGHBOUR_ROWS,
    SQUARES,
    find_neighbours,
    lanes_of_leaf,
)
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.metrics.statistics import Moments

# A point's roles, as bits: its errors are measured; it is one of the kept points that are
# described.
ORIGINAL, DESCRIBED = 1, 2
# Rows of the sums. Their columns are the count, the sum, the sum of squares and the largest value.
_GAPS, _APART, _CHANNELS = 0, 1, 2
_LEAVES_PER_TASK = 1 << 11


class Distances(NamedTuple):
    distances: np.ndarray  # per point, to the nearest triangle
    mesh_distances: np.ndarray  # per point, to the triangle that a mesh would have there
    gaps: Moments
    apart: Moments  # from a kept point to the nearest other one
    channels: list[float]  # the summed squared error of each colour channel and of intensity
    reach: np.ndarray  # the box outside which no kept point would have changed anything


@inline
def _enter(sums: np.ndarray, row: int, square: float) -> None:
    """Add a distance, given as its `square`, to a row of the sums."""
    value = math.sqrt(square)
    sums[row, 0], sums[row, 1] = sums[row, 0] + 1, sums[row, 1] + value
    sums[row, 2], sums[row, 3] = sums[row, 2] + square, max(sums[row, 3], value)


@inline
def _exact_square(tree: KeptTree, xyz: np.ndarray, point: int, label: int) -> float:
    square = 0.0
    for axis in range(3):
        square += (tree.xyz[axis, label] - xyz[point, axis]) ** 2
    return square


@kernel
def _measure_distances(
    tree: KeptTree,
    xyz: np.ndarray,
    roles: np.ndarray,
    channels: np.ndarray,
    leaves: tuple[int, int],
    distances: np.ndarray,
    sums: np.ndarray,
    reach: np.ndarray,
) -> None:
    """Measure the points in a range of `leaves` against the kept points in `tree`.

    `roles` and `channels` have a row per point. `distances`, shaped (2, points), gets those to the
    nearest triangle and to the mesh. It adds to `sums`, and widens the box `reach`.
    """
    near, squares = local_lanes(NEIGHBOUR_ROWS), local_lanes(3)
    labels, count = as_labels(near), len(tree.rows)
    for leaf in range(leaves[0], leaves[1]):
        wanted = lanes_of_leaf(xyz, leaf)
        for lane in range(min(LANES, len(xyz) - leaf * LANES)):
            wanted ^= (not roles[leaf * LANES + lane]) << lane
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, EXACT, near)
            wanted &= ~found
            from_mesh, from_nearest = face_squares(near)
            squares[0], squares[1] = sqrt(from_nearest), sqrt(near[SQUARES + NEAREST - 1])
            squares[2] = sqrt(from_mesh)
            while found:
                lane = lowest_bit(found)
                found &= found - 1
                point, farthest = uint64(leaf * LANES + lane), as_floats(squares)[LANES + lane]
                for axis in range(3):
                    reach[0, axis] = min(reach[0, axis], xyz[point, axis] - farthest)
                    reach[1, axis] = max(reach[1, axis], xyz[point, axis] + farthest)
                # Lanes have float32, in which near ties may come in either order.
                one = uint64(labels[LABELS * LANES + lane])
                two = uint64(labels[(LABELS + 1) * LANES + lane])
                three = uint64(labels[(LABELS + 2) * LANES + lane])
                a = _exact_square(tree, xyz, point, one)
                b = _exact_square(tree, xyz, point, two) if count > 1 else math.inf
                c = _exact_square(tree, xyz, point, three) if count > 2 else math.inf
                if roles[point] & DESCRIBED and count > 1:
                    _enter(sums, _APART, max(min(a, b), min(max(a, b), c)))
                if roles[point] & ORIGINAL:
                    _enter(sums, _GAPS, min(a, b, c))
                    distances[0, point] = as_floats(squares)[lane] if a else 0
                    distances[1, point] = as_floats(squares)[2 * LANES + lane] if a else 0
                    a, b, c = 1 / (a + 1e-18), 1 / (b + 1e-18), 1 / (c + 1e-18)
                    for n in range(channels.shape[1]):
                        guess = a * channels[tree.rows[one], n] + b * channels[tree.rows[two], n]
                        guess = (guess + c * channels[tree.rows[three], n]) / (a + b + c)
                        sums[_CHANNELS + n, 2] += (guess - channels[point, n]) ** 2


def measure_distances(
    tree: KeptTree, xyz: np.ndarray, roles: np.ndarray, channels: np.ndarray
) -> Distances:
    """The arrays are in k-d order, and `tree` must hold at least one point."""
    distances = np.zeros((2, len(xyz)), np.float32)

    def task(at: slice) -> tuple[np.ndarray, np.ndarray]:
        sums = np.zeros((_CHANNELS + channels.shape[1], 4))
        reach = np.array([[math.inf] * 3, [-math.inf] * 3])
        _measure_distances(tree, xyz, roles, channels, (at.start, at.stop), distances, sums, reach)
        return sums, reach

    leaves = chunks(-(-len(xyz) // LANES), _LEAVES_PER_TASK)
    sums, reach = map(np.array, zip(*in_parallel(task, leaves)))
    gaps, apart = (
        Moments.of_sums(*sums[:, row, :3].sum(axis=0).tolist(), high=sums[:, row, 3].max())
        for row in (_GAPS, _APART)
    )
    box = np.stack([reach[:, 0].min(axis=0), reach[:, 1].max(axis=0)])
    return Distances(
        distances[0], distances[1], gaps, apart, sums[:, _CHANNELS:, 2].sum(axis=0).tolist(), box
    )
