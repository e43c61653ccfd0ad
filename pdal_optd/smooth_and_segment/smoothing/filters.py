"""Find each point's nearest neighbours with SciPy's k-d tree, and hand them to a
smoothing filter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import length_unit
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.threads import chunks, in_parallel, thread_count
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.smooth_and_segment.interface import Done, Edit
from pdal_optd.smooth_and_segment.smoothing import backtracking, means, planes

# Takes the neighbours, shaped (n, k, 3) and measured from each point, which is the first of them.
# Gives how far each point moves, shaped (n, 3).
Filter = Callable[[np.ndarray], np.ndarray]
FILTERS: dict[str, Filter] = {
    "gaussian": means.gaussian,
    "idw": means.inverse_distance,
    "svd": planes.least_squares,
    "robust": planes.least_absolute,
    "bsa": backtracking.least_absolute,
}
_NEIGHBOURS_PER_TASK = 1 << 16
_TASKS_PER_REPORT = 2  # for each thread


def smoothed(
    xyz: np.ndarray, name: str, neighbours: int, progress: Done | None = None
) -> np.ndarray:
    """A smoothed copy of `xyz` (n, 3). It is quickest if the points are in k-d order."""
    out, count = xyz.copy(), min(neighbours, len(xyz))
    if count < 3:
        return out
    tree = cKDTree(xyz, 16, balanced_tree=False, compact_nodes=False)

    def smooth(at: slice) -> None:
        near = xyz.take(tree.query(xyz[at], count)[1], axis=0)
        near -= xyz[at, None]
        out[at] += FILTERS[name](near)

    tasks = chunks(len(xyz), _NEIGHBOURS_PER_TASK // count)
    for some in chunks(len(tasks), _TASKS_PER_REPORT * thread_count() if progress else len(tasks)):
        in_parallel(smooth, tasks[some])
        if progress:
            progress(some.stop / len(tasks))
    return out


def smooth_cloud(prepared: Prepared, name: str, neighbours: int, done: Done | None) -> Edit:
    """Move the points that take part with the filter `name`. The others stay where they are."""
    cloud, points = prepared.cloud, prepared.participants.points
    moved, rows = cloud.coordinates(), points.rows()
    if len(rows):
        xyz, ordered = in_kd_order(points.local, rows)
        moved[:, ordered] += ((smoothed(xyz, name, neighbours, done) - xyz) / points.unit).T

    def summary(stored: Cloud | None) -> dict[str, Any]:
        after = stored.coordinates(rows) if stored else moved[:, rows]
        steps = (after - cloud.coordinates(rows)) * points.unit[:, None]
        distances = np.linalg.norm(steps, axis=0) if len(rows) else np.zeros(1)
        return {
            "format": 1,
            "unit": length_unit(prepared.crs),
            "points": len(rows),
            "method": name,
            "neighbours": neighbours,
            "moved_mean": float(distances.mean()),
            "moved_rms": float(np.sqrt(np.mean(distances**2))),
            "moved_p95": float(np.percentile(distances, 95)),
            "moved_max": float(distances.max()),
        }

    return Edit(dict(zip("XYZ", moved)), summary)
