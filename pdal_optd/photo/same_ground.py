"""Bring a cloud to its cameras' CRS, where the two differ. The file keeps its own coordinates."""

from dataclasses import replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.crs.projecting import projected
from pdal_optd.crs.units import is_on_the_earth, metres_per_height_unit
from pdal_optd.crs.wkt import is_wkt
from pdal_optd.errors import DataError, note
from pdal_optd.kernels.threads import chunks, in_parallel

_STEPS = np.linspace(-1, 1, 5)
_NEGLIGIBLE = 1e-4  # in the cameras' unit


def _terms(xy: np.ndarray) -> np.ndarray:
    x, y = xy
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def in_crs_of_cameras(cloud: Cloud, crs: str | None) -> Cloud:
    """PROJ moves a few places, and a quadratic through those moves all points.

    That is far quicker, works in PDAL's process, and is true to a millimetre over some kilometres.
    """
    if not (
        crs and is_wkt(crs) and cloud.crs and is_on_the_earth(crs) and is_on_the_earth(cloud.crs)
    ):
        return cloud
    if not (sample := cloud.sample()).size:
        return cloud
    low, high = np.quantile(sample[:2], [0.01, 0.99], axis=1)[:, :, None]
    middle, reach = (low + high) / 2, max(float((high - low).max()) / 2, 1.0)
    steps = np.reshape(np.meshgrid(_STEPS, _STEPS), (2, -1))
    moved = projected((places := middle + reach * steps).T, cloud.crs, crs)
    if moved.is_ballpark:
        raise DataError(
            f"It is in {moved.source} and the cameras are in {moved.target}, and no change of "
            "datum is known between the two. Give the control points in the cloud's CRS."
        )
    for_heights = (metres_per_height_unit(cloud.crs) or 1) / (metres_per_height_unit(crs) or 1)
    if abs(moved.xy - places.T).max() < _NEGLIGIBLE and abs(for_heights - 1) < 1e-9:
        return cloud
    note(
        f"The points are taken from {moved.source} to the cameras' {moved.target}, to be coloured."
    )
    fitted, xyz = np.linalg.lstsq(_terms(steps).T, moved.xy)[0].T, np.empty((3, len(cloud)))

    def move(at: slice) -> None:
        own = cloud.coordinates(at)
        xyz[:2, at], xyz[2, at] = fitted @ _terms((own[:2] - middle) / reach), own[2] * for_heights

    with np.errstate(all="ignore"):
        in_parallel(move, chunks(len(cloud), 1 << 16))
    return replace(cloud, columns=tuple(xyz), scale=Cloud.scale, offset=Cloud.offset, crs=crs)
