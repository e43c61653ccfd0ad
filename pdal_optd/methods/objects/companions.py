"""Add the stray points in the air that lie among detected objects, by a vote of their neighbours.

They are mostly the other wires of a bundle, or the fittings on a pole.
"""

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections

_SCORE = 0.15
_LEAST_SHARE = 0.2  # of the points around a voxel must belong to objects
_MOST_POINTS = 80  # around a voxel; a wall or a crown has more


@kernel
def _vote(
    ids: np.ndarray, counts: np.ndarray, tried: np.ndarray, walk: v.Walk, sums: np.ndarray
) -> None:
    """Add to `sums` (tried, 2) the `counts` (voxels, 2) of the voxels around each `tried` one.

    `ids` has all voxels' ids, and `tried` ascending indices into them.
    """
    for n in range(len(tried)):
        for other in walk.near[: v.gather_neighbours(ids, tried[n], 45, walk)]:
            sums[n, 0] += counts[other, 0]
            sums[n, 1] += counts[other, 1]


def find_companions(voxels: v.Voxels, tried: np.ndarray, scores: np.ndarray) -> Detections:
    """Score the `tried` voxels, going by the `scores` that the points have so far."""
    known = np.bincount(voxels.of_point[scores > _SCORE], minlength=len(voxels.ids))
    counts = np.column_stack([voxels.moments[:, v.COUNT], known])
    tried = tried[counts[tried, 0] <= _MOST_POINTS]
    sums = np.zeros((len(tried), 2))
    _vote(voxels.ids, counts, tried, v.Walk.through(voxels.ids), sums)
    points, of_objects = sums.T
    whole = np.zeros(len(voxels.ids))
    whole[tried[(points <= _MOST_POINTS) & (of_objects >= _LEAST_SHARE * points)]] = _SCORE
    return Detections(whole)
