"""Add the stray points in the air that lie among detected objects, by a vote of their neighbours.

They are mostly the other wires of a bundle, or the fittings on a pole.
"""

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections

_SCORE = 0.15
# The most points around a voxel, since a wall or a crown has more; and the least share of those
# that must belong to objects.
_SPARSE_VOTE = 80, 0.2
# Near the scanner a sign is denser. How much of it is found then depends on the voxels' size.
_DENSE_VOTE = 240, 0.33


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


def find_companions(
    voxels: v.Voxels, tried: np.ndarray, scores: np.ndarray, completes_dense: bool
) -> Detections:
    """Score the `tried` voxels, going by the `scores` that the points have so far."""
    votes = [_SPARSE_VOTE, *[_DENSE_VOTE] * completes_dense]
    known = np.bincount(voxels.of_point[scores > _SCORE], minlength=len(voxels.ids))
    counts = np.column_stack([voxels.moments[:, v.COUNT], known])
    tried = tried[counts[tried, 0] <= votes[-1][0]]
    sums = np.zeros((len(tried), 2))
    _vote(voxels.ids, counts, tried, v.Walk.through(voxels.ids), sums)
    points, of_objects = sums.T
    whole = np.zeros(len(voxels.ids))
    for most, share in votes:
        whole[tried[(points <= most) & (of_objects >= share * points)]] = _SCORE
    return Detections(whole)
