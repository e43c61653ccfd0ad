"""Find points that lie apart from the cloud.

They get a warning, or with `noise: isolated` go last.
"""

import numpy as np

from pdal_optd.cloud import TURNS, Cloud
from pdal_optd.crs.units import unit_factors
from pdal_optd.errors import setting, warn
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.footprint import sample_positions
from pdal_optd.kernels.points import Extent, Points
from pdal_optd.kernels.threads import chunks, in_parallel

_GAP = 3  # points beyond an empty stretch of so many times the cloud's size are strays
_NEIGHBOURS = 4
# A point is lone if its fourth neighbour is _LONE times as far as is usual, both in the whole cloud
# and among its own neighbours. At _LONE_ANYWHERE times, the first is enough.
_LONE, _LONE_ANYWHERE = 6, 50


def _reach(sample: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The low and the high corner of the box outside which a point is far from all the rest.

    It grows from the middle 98 % of the `sample`, shaped (3, n), until it meets a wide gap. So the
    thinning rim of a terrestrial scan is inside.
    """
    placed = sample[:, sample[:2].any(axis=0)]  # a failed fix is stored as 0, 0, often many times
    if placed.shape[1] < 2 * _NEIGHBOURS:
        return np.outer([-1, 1], [np.inf] * 3)
    low = np.quantile(placed, 0.01, 1, method="higher")
    box = np.array([low, np.quantile(placed, 0.99, 1, method="lower")])
    while True:
        size = ((box[1] - box[0]) * unit).max() or np.inf
        reach = box + np.outer([-1, 1], _GAP * size / unit)
        near = placed[:, _within(placed, reach)]
        grown = np.array([near.min(axis=1), near.max(axis=1)])
        if np.array_equal(grown, box):
            return reach
        box = grown


def _within(xyz: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.all((xyz >= box[0, :, None]) & (xyz <= box[1, :, None]), axis=0)


def warn_of_strays(sample: np.ndarray, extent: Extent, unit: np.ndarray, up: str = "z") -> None:
    """Warn if the `extent` reaches far beyond the `sample`.

    Both are in the file's own coordinates, turned for `up`. `unit` brings the axes to one unit.
    """
    reach, ends = _reach(sample, unit), np.array([extent.low, extent.high])
    beyond = np.argwhere([ends[0] < reach[0], ends[1] > reach[1]])
    if len(beyond):
        end, axis = beyond[0]
        stored_axis, sign = TURNS[up][axis]
        warn(
            f"Some points lie far from all the rest, as far as {'XYZ'[stored_axis]} = "
            f"{sign * ends[end, axis] + 0.0:,.10g}. They count as shape, and may be kept. "
            f"If they are errors, give {setting('noise', 'isolated')}."
        )


def _lone(xyz: np.ndarray) -> np.ndarray:
    """Which of these distinct places, shaped (n, 3), have no near neighbours.

    As in the local outlier factor (Breunig et al., 2000), a point is compared with its own
    neighbours, so that wires and the far parts of a scan are not lone merely for being sparse.
    """
    from scipy.spatial import cKDTree

    tree = cKDTree(xyz, 16, balanced_tree=False, compact_nodes=False)

    def radii(rows: np.ndarray | slice) -> np.ndarray:
        return tree.query(xyz[rows], [_NEIGHBOURS + 1])[0][:, 0]

    radius = np.concatenate(in_parallel(radii, chunks(len(xyz), 1 << 15)))
    usual = np.median(radius)
    sparse = np.flatnonzero(radius > _LONE * usual)
    neighbours = tree.query(xyz[sparse], range(2, _NEIGHBOURS + 2))[1]
    # The second smallest, so that two or three strays together cannot vouch for each other.
    around = np.sort(radius[neighbours], axis=1)[:, 1]
    lone = np.zeros(len(xyz), np.bool_)
    lone[sparse] = radius[sparse] > np.minimum(_LONE * around, _LONE_ANYWHERE * usual)
    return lone


def isolated_rows(
    cloud: Cloud, points: Points, crs: str | None, sample: np.ndarray | None = None
) -> np.ndarray:
    """The active rows that lie far from the whole cloud, or are lone within it.

    Where the `cloud` is only a part, a `sample` (3, n) tells where the whole lies.
    """
    rows = points.rows()
    first = Duplicates.of(points).first_rows(len(points))[rows]
    places = rows[first == rows]  # duplicates must not pass for each other's neighbours
    if len(places) <= 2 * _NEIGHBOURS:
        return np.empty(0, np.int64)
    xyz = cloud.coordinates(places)
    sample = xyz[:, sample_positions(len(places))] if sample is None else sample
    middle = np.median(sample, axis=1)
    unit = np.array(unit_factors(crs, float(middle[1])))
    apart = np.zeros(len(points), np.bool_)
    apart[places] = ~_within(xyz, _reach(sample, unit)) | _lone((xyz.T - middle) * unit)
    return rows[apart[first]].astype(np.int64)
