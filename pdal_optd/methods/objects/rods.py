"""Turn the detectors' findings into a score per point.

A detector scores whole voxels, and may also give rods: straight pieces of a pole or a wire. A rod
claims the points near its axis, even in crowded voxels. This is how a pole keeps its foot, and a
wire its course through a tree.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.methods.objects.voxels import LAYER, ROW, Voxels, first_from, id_at

# A rod is a row: its centre, a unit direction, how far it reaches either way, its radius and score.
CENTRE, DIRECTION, REACH, RADIUS, SCORE = 0, 3, 6, 7, 8
CLAIMED_SCORE = 0.9  # of the object's score, so that its own points rank before claimed ones


def rods_from(
    centre: np.ndarray,
    direction: np.ndarray,
    reach: ArrayLike,
    radius: np.ndarray,
    score: np.ndarray,
) -> np.ndarray:
    return np.column_stack([centre, direction, np.broadcast_to(reach, len(score)), radius, score])


class Detections(NamedTuple):
    """What one detector found among the voxels of one size."""

    whole: np.ndarray  # a score per voxel, for all of its points
    rods: np.ndarray = np.empty((0, SCORE + 1))


class Members(NamedTuple):
    """The points of each voxel, as a linked list."""

    xyz: np.ndarray
    last: np.ndarray  # per voxel: its last point
    before: np.ndarray  # per point: the one before it in its voxel, or -1


@inline
def _off_axis(rods: np.ndarray, rod: int, x: float, y: float, z: float) -> float:
    """The squared distance of (x, y, z) from a rod's axis."""
    x, y, z = x - rods[rod, CENTRE], y - rods[rod, CENTRE + 1], z - rods[rod, CENTRE + 2]
    ahead = x * rods[rod, DIRECTION] + y * rods[rod, DIRECTION + 1] + z * rods[rod, DIRECTION + 2]
    return x * x + y * y + z * z - ahead * ahead


@inline
def _claim_voxel(
    members: Members, voxel: int, rods: np.ndarray, rod: int, scores: np.ndarray
) -> None:
    xyz, point = members.xyz, int64(members.last[voxel])
    while point >= 0:
        if scores[point] < rods[rod, SCORE]:
            square = _off_axis(rods, rod, xyz[0, point], xyz[1, point], xyz[2, point])
            if square <= rods[rod, RADIUS] ** 2:
                scores[point] = rods[rod, SCORE]
        point = int64(members.before[point])


@kernel
def _claim(
    ids: np.ndarray,
    size: float,
    members: Members,
    rods: np.ndarray,
    visitor: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Raise the `scores` (per point) of the points that lie within any of the `rods`.

    It walks along each rod in half voxels. `ids` are those of the voxels, which are `size` wide.
    `visitor` (per voxel, -1 at first) is scratch space for the last rod that came by.
    """
    for rod in range(len(rods)):
        steps = int64(rods[rod, REACH] / size * 2) + 1
        aside = min(rods[rod, RADIUS], size / 2)
        for step in range(-steps, steps + 1):
            x = rods[rod, CENTRE] + step * size / 2 * rods[rod, DIRECTION]
            y = rods[rod, CENTRE + 1] + step * size / 2 * rods[rod, DIRECTION + 1]
            z = rods[rod, CENTRE + 2] + step * size / 2 * rods[rod, DIRECTION + 2]
            low = id_at(max(x - aside, 0.0), max(y - aside, 0.0), max(z - aside / 2, 0.0), size)
            high = id_at(max(x + aside, 0.0), max(y + aside, 0.0), max(z + aside / 2, 0.0), size)
            for layer in range(low // LAYER, high // LAYER + 1):
                for row in range(low % LAYER // ROW, high % LAYER // ROW + 1):
                    start = layer * LAYER + row * ROW
                    voxel = first_from(ids, start + low % ROW)
                    while voxel < len(ids) and ids[voxel] <= start + high % ROW:
                        if visitor[voxel] != rod:
                            visitor[voxel] = rod
                            _claim_voxel(members, voxel, rods, rod, scores)
                        voxel += 1


@kernel
def _enlist(voxel_of: np.ndarray, whole: np.ndarray, members: Members, scores: np.ndarray) -> None:
    """Link the points into `members`, and raise their `scores` to their voxel's in `whole`.

    `voxel_of` has each point's voxel.
    """
    for point in range(len(scores)):
        voxel = voxel_of[point]
        members.before[point], members.last[voxel] = members.last[voxel], point
        scores[point] = max(scores[point], whole[voxel])


def raise_scores(
    xyz: np.ndarray, voxels: Voxels, found: list[Detections], scores: np.ndarray
) -> None:
    """Raise the points' scores to those of their whole voxels and of their rods."""
    count = len(voxels.ids)
    members = Members(xyz, np.full(count, -1, np.int32), np.empty(len(scores), np.int32))
    _enlist(voxels.of_point, np.max([part.whole for part in found], axis=0), members, scores)
    rods = np.vstack([part.rods for part in found])
    _claim(voxels.ids, voxels.size, members, rods, np.full(count, -1, np.int32), scores)
