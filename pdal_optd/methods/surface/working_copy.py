"""The points as the surface method works on them: in k-d order, without noise, and with weights."""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.interface import Task
from pdal_optd.methods.surface.noise import remove_noise
from pdal_optd.methods.surface.patches import (
    CORRELATION,
    PATCH_POINTS,
    RADIUS,
    THICKNESS,
    fit_patches,
)
from pdal_optd.support.las_classes import GROUND

_LEAST_WEIGHT, _MOST_WEIGHT = 0.35, 3.0
_GROUND_EMPHASIS = 2.0
_ROUNDING = 0.002  # in point spacings: so finely the copy must hold its coordinates
_CREASE_CROWDING = 0.7  # by this share, a triangle's spread counts more at a crease


class WorkingCopy(NamedTuple):
    xyz: np.ndarray  # (points, 3), float32 or float64
    ground: int  # the first so many points are the ground, and are measured against it alone
    noise: np.ndarray  # float32 per point: the squared distance that it was moved; or empty
    # These two are float32, with a value per leaf.
    weights: np.ndarray  # of a point's whole error
    emphasis: np.ndarray  # the weight, within that error, of its distance from the mesh

    @staticmethod
    def plain(xyz: np.ndarray, ground: int = 0) -> "WorkingCopy":
        """A copy of points in k-d order, with no noise removed and with equal weights."""
        ones = np.ones(-(-len(xyz) // LANES), np.float32)
        return WorkingCopy(xyz, ground, np.empty(0, np.float32), ones, ones)


def rows_taking_part(task: Task, classes: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """The active rows, and any required noise points, which will be some points' neighbours.

    With `classes` the ground's come first. It also returns how many those are.
    """
    points = task.points
    noise = task.required[~points.active[task.required]] if len(points.active) else []

    def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if classes is None:
            return rows[:0], rows
        is_ground = classes[rows] == GROUND
        return rows[is_ground], rows[~is_ground]

    pieces = in_parallel(lambda at: split(points.rows(at)), chunks(len(points)))
    ground, others = zip(*pieces, split(np.unique(noise).astype(np.uint32)))
    return np.concatenate(ground + others), sum(map(len, ground))


def _creases(fits: np.ndarray) -> np.ndarray:
    """From 0 to 1 per patch: whether it is a surface, but one that bends as no quadric can."""
    thickness = np.minimum(fits[:, THICKNESS], 1)
    # Residuals of shape are correlated.
    of_shape = np.interp(fits[:, CORRELATION], (0.2, 0.5), (0, 1))
    is_bent = np.interp(thickness * of_shape, (0.0005, 0.003), (0, 1))
    return is_bent * np.interp(thickness, (0.04, 0.1), (1, 0))


def copy_as_scanned(task: Task, ground_emphasis: float) -> tuple[WorkingCopy, np.ndarray]:
    """A copy in which only the ground counts more, and each of its points' row in the cloud."""
    rows, ground = rows_taking_part(task, task.classes)
    xyz, rows = in_kd_order(task.points.local, rows, ground, _ROUNDING * task.spacing, task.sample)
    copy = WorkingCopy.plain(xyz, ground)
    emphasis = np.ones_like(copy.weights)
    emphasis[: ground // LANES] = ground_emphasis
    return copy._replace(emphasis=emphasis), rows


def working_copy_of(
    task: Task, usual_radius: float | None = None
) -> tuple[WorkingCopy, np.ndarray, float]:
    """The working copy, each of its points' row in the cloud, and the usual patch radius.

    That radius gets the weight 1. It is the median, unless the parts of a larger cloud share one.
    """
    as_scanned, rows = copy_as_scanned(task, _GROUND_EMPHASIS)
    xyz, ground = as_scanned.xyz, as_scanned.ground
    if len(xyz) < PATCH_POINTS:
        return WorkingCopy.plain(xyz, ground), rows, usual_radius or 0.0

    patches = fit_patches(xyz, ground)
    radii = patches.fits[:, RADIUS]
    usual_radius = usual_radius or float(np.median(radii))
    # A mesh is judged by area, and a point where the scan is sparse stands for more of it. Weights
    # in proportion to area would starve what was scanned closely, so they go by its square root.
    weights = np.clip(radii / np.float32(usual_radius), _LEAST_WEIGHT, _MOST_WEIGHT)
    # A few points on a crease would hold its shape. But meshers estimate normals from the nearest
    # points, and round the crease off unless it has more of them on both sides.
    crowding = (1 + _CREASE_CROWDING * _creases(patches.fits)).astype(np.float32)
    weights, emphasis = weights * crowding, as_scanned.emphasis / crowding
    noise = remove_noise(xyz, ground, patches, usual_radius)
    return WorkingCopy(xyz, ground, noise, weights, emphasis), rows, usual_radius
