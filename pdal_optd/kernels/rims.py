"""Find the kept points of other parts that a part needs, to have the whole cloud's Delaunay
surface.

A Delaunay triangle's circumcircle is empty, and adding points only shrinks those circles. So a
point can be a corner over another part only if one of its triangles' circles reaches there. A
part's points for which that may hold are its rim. Boxes are shaped (2, 2): the low and the high
corner in plan.
"""

from collections.abc import Mapping

import numpy as np

from pdal_optd.kernels.delaunay import DelaunaySurface, Disks


def _reaching(disks: Disks, box: np.ndarray) -> np.ndarray:
    """Which circles touch the box."""
    outside = np.maximum(box[0, :, None] - disks.centres, disks.centres - box[1, :, None]).clip(0)
    return np.hypot(*outside) <= disks.radii


def _corners(disks: Disks, triangles: np.ndarray) -> np.ndarray:
    """The rows of these triangles' corners, and of the hull, whose triangles are not known yet."""
    return np.union1d(disks.corners[triangles], disks.hull)


def rim_of(part: str, kept: np.ndarray, boxes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rim of a part, as indices into its `kept` points, which are shaped (3, n)."""
    if (disks := DelaunaySurface(kept).disks()) is None:
        return np.arange(kept.shape[1])
    low, high = boxes[part][:, :, None]
    leaving = ((disks.centres - disks.radii <= low) | (disks.centres + disks.radii >= high)).any(0)
    for other, box in boxes.items():
        if other != part and (box[0] < high[:, 0]).all() and (box[1] > low[:, 0]).all():
            leaving |= _reaching(disks, box)
    return _corners(disks, leaving)


def corners_for(
    rims: Mapping[str, np.ndarray], boxes: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """For each part, the coordinates (3, n) that it needs from the other parts' rims."""
    xyz = np.hstack([np.empty((3, 0)), *rims.values()])
    owners = np.repeat(np.arange(len(rims)), [rim.shape[1] for rim in rims.values()])
    disks, needed = DelaunaySurface(xyz).disks(), {}
    for number, part in enumerate(rims):
        rows = _corners(disks, _reaching(disks, boxes[part])) if disks else np.arange(len(owners))
        needed[part] = xyz[:, rows[owners[rows] != number]]
    return needed
