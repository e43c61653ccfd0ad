"""Straight pieces of a pole or a wire. They claim the points near their axis in crowded voxels.

This is how a pole keeps its foot, and a wire its course through a tree.
"""

import numpy as np
from numpy.typing import ArrayLike

from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.methods.objects.voxels import Voxels, key_at

CENTRE, DIRECTION, REACH, RADIUS, SCORE = 0, 3, 6, 7, 8
CLAIMED_SCORE = 0.9  # of the object's own, so that its points come before those that it claims


def rods_from(
    centre: np.ndarray,
    direction: np.ndarray,
    reach: ArrayLike,
    radius: np.ndarray,
    score: np.ndarray,
) -> np.ndarray:
    return np.column_stack([centre, direction, np.broadcast_to(reach, len(score)), radius, score])


@inline
def _find(keys: np.ndarray, key: int) -> int:
    low, high = 0, len(keys) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low if keys[low] == key else -1


@inline
def _off_axis(rods: np.ndarray, rod: int, x: float, y: float, z: float) -> float:
    x, y, z = x - rods[rod, CENTRE], y - rods[rod, CENTRE + 1], z - rods[rod, CENTRE + 2]
    ahead = x * rods[rod, DIRECTION] + y * rods[rod, DIRECTION + 1] + z * rods[rod, DIRECTION + 2]
    return x * x + y * y + z * z - ahead * ahead


@kernel
def _claim(
    keys: np.ndarray, size: float, rods: np.ndarray, owner: np.ndarray, distance: np.ndarray
) -> None:
    """Give each voxel along a rod to the rod whose centre is nearest."""
    for rod in range(len(rods)):
        steps = int64(rods[rod, REACH] / size * 2) + 1
        for step in range(-steps, steps + 1):
            ahead, tried = step * size / 2, -1
            for corner in range(8):
                aside = min(rods[rod, RADIUS], size / 2)
                x = (
                    rods[rod, CENTRE]
                    + ahead * rods[rod, DIRECTION]
                    + aside * (2 * (corner >> 2) - 1)
                )
                y = (
                    rods[rod, CENTRE + 1]
                    + ahead * rods[rod, DIRECTION + 1]
                    + aside * ((corner & 2) - 1)
                )
                z = (
                    rods[rod, CENTRE + 2]
                    + ahead * rods[rod, DIRECTION + 2]
                    + aside * (corner & 1)
                    - aside / 2
                )
                key = key_at(max(x, 0.0), max(y, 0.0), max(z, 0.0), size)
                voxel = _find(keys, key) if key != tried else -1
                tried = key
                if voxel >= 0 and (owner[voxel] < 0 or abs(ahead) < distance[voxel]):
                    owner[voxel], distance[voxel] = rod, abs(ahead)


@kernel
def _score_points(
    xyz: np.ndarray,
    voxel_of: np.ndarray,
    whole: np.ndarray,
    owner: np.ndarray,
    rods: np.ndarray,
    scores: np.ndarray,
) -> None:
    for n in range(len(scores)):
        score, rod = whole[voxel_of[n]], owner[voxel_of[n]]
        if (
            rod >= 0
            and _off_axis(rods, rod, xyz[0, n], xyz[1, n], xyz[2, n]) <= rods[rod, RADIUS] ** 2
        ):
            score = max(score, rods[rod, SCORE])
        scores[n] = max(scores[n], score)


def raise_scores(
    xyz: np.ndarray, voxels: Voxels, whole: np.ndarray, rods: np.ndarray, scores: np.ndarray
) -> None:
    """Raise the points' scores to those of their `whole` voxels and of their rods."""
    owner = np.full(len(voxels.keys), -1, np.int32)
    _claim(voxels.keys, voxels.size, rods, owner, np.empty(len(owner)))
    _score_points(xyz, voxels.of_point, whole, owner, rods, scores)
