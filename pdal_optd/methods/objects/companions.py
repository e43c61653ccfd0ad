"""Add the stray points in the air that lie among detected objects, by a vote of their neighbours.

They are mostly the other wires of a bundle, or the fittings on a pole.
"""

import numpy as np

from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections

_SCORE = 0.15
# The most points around a voxel, since a wall or a crown has more; and the least share of those
# that must belong to objects.
_SPARSE_VOTE = 80, 0.2
# Near the scanner a sign is denser. How much of it is found then depends on the voxels' size.
_DENSE_VOTE = 240, 0.22


def find_companions(
    voxels: v.Voxels, tried: np.ndarray, scores: np.ndarray, completes_dense: bool
) -> Detections:
    """Score the `tried` voxels, going by the `scores` that the points have so far."""
    votes = [_SPARSE_VOTE, *[_DENSE_VOTE] * completes_dense]
    known = np.bincount(voxels.of_point[scores > _SCORE], minlength=len(voxels.ids))
    known, own = v.sparse_sums_around(voxels, known)[tried], voxels.moments[tried, v.COUNT]
    may_win = (own <= votes[-1][0]) & (known >= votes[0][1] * own)
    tried, of_objects = tried[may_win], known[may_win]
    points = v.sums_around(voxels, voxels.moments[:, : v.X].copy(), tried)[:, 0]
    whole = np.zeros(len(voxels.ids))
    for most, share in votes:
        whole[tried[(points <= most) & (of_objects >= share * points)]] = _SCORE
    return Detections(whole)
