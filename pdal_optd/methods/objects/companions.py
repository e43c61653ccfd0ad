"""The odd points in the air among those of objects: a bundle's other wires, a pole's fittings."""

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections

_SCORE = 0.15
_LEAST_SHARE = 0.2  # of the points around a voxel that belong to objects
_MOST_POINTS = 80  # around it; a wall or a crown has more


@kernel
def _vote(
    ids: np.ndarray, counts: np.ndarray, tried: np.ndarray, scratch: np.ndarray, sums: np.ndarray
) -> None:
    cursors, near = scratch[:16], scratch[16:]
    for n in range(len(tried)):
        for other in near[: v.gather_neighbours(ids, tried[n], 45, cursors, near)]:
            sums[n, 0] += counts[other, 0]
            sums[n, 1] += counts[other, 1]


def find_companions(voxels: v.Voxels, tried: np.ndarray, scores: np.ndarray) -> Detections:
    known = np.bincount(voxels.of_point[scores > _SCORE], minlength=len(voxels.ids))
    counts = np.column_stack([voxels.moments[:, v.COUNT], known])
    tried = tried[counts[tried, 0] <= _MOST_POINTS]
    sums = np.zeros((len(tried), 2))
    _vote(voxels.ids, counts, tried, np.zeros(64, np.int64), sums)
    points, of_objects = sums.T
    whole = np.zeros(len(voxels.ids))
    whole[tried[(points <= _MOST_POINTS) & (of_objects >= _LEAST_SHARE * points)]] = _SCORE
    return Detections(whole)
