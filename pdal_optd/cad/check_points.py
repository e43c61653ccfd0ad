"""Compare a surface's heights with those of points that were surveyed independently."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pdal_optd.cad.openings import thinned
from pdal_optd.errors import DataError, about, silently, warn
from pdal_optd.formats import open_cloud
from pdal_optd.formats.cad.tin_surface import batches
from pdal_optd.formats.text.point_list import point_names
from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.lattice import finest_factor

MOST_CHECK_POINTS = 100_000
_ON_AN_EDGE = -1e-9  # a corner's least weight, for a place that still counts as in its triangle
Heights = Callable[[np.ndarray], np.ndarray]  # at places (2, n); NaN where there is no surface


def heights_on(xyz: np.ndarray, triangles: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """The heights of any mesh, with the vertices `xyz` (3, n), at some places (2, m); or NaN."""
    tree, heights = shapely.STRtree(shapely.points(xy.T)), np.full(xy.shape[1], np.nan)
    for rows in batches(triangles):
        corners = xyz[:, rows]
        triangle, place = tree.query(shapely.box(*corners[:2].min(2), *corners[:2].max(2)))
        x, y = corners[:2, triangle] - xy[:, place, None]
        weights = np.roll(x, 1, 1) * np.roll(y, 2, 1) - np.roll(x, 2, 1) * np.roll(y, 1, 1)
        with np.errstate(all="ignore"):  # a triangle may have no area
            weights /= weights.sum(axis=1, keepdims=True)
        inside = (weights >= _ON_AN_EDGE).all(axis=1)
        heights[place[inside]] = (weights * corners[2, triangle])[inside].sum(axis=1)
    return heights


def heights_on_scan(pieces: Iterable[np.ndarray], xy: np.ndarray) -> np.ndarray:
    """The heights of the TIN of all points, which come in pieces (3, n), at some places (2, m)."""
    near, origin, scale = [], np.zeros((3, 1)), None
    for xyz in pieces:
        if not xyz.shape[1]:
            continue
        if scale is None:  # it leaves room for later pieces that lie far from the first
            origin[:2, 0] = xyz[:2].min(axis=1)
            scale = np.array([[finest_factor(xyz[:2] - origin[:2]) / 1e4]] * 2 + [[1]])
        places = shapely.multipoints(((xy - origin[:2]) * scale[:2]).T)
        near.append(thinned((xyz - origin) * scale, places).xyz)
    if scale is None:
        return np.full(xy.shape[1], np.nan)
    vertices = np.hstack(near)
    triangles = DelaunaySurface(vertices, 1.0).triangles()
    return heights_on(vertices, triangles, (xy - origin[:2]) * scale[:2])


@dataclass(frozen=True)
class Check:
    """Check points, with a surface's height less theirs; None where it does not cover one."""

    names: list[str]
    xyz: np.ndarray  # (3, n)
    residuals: list[float | None]

    def against(self, heights: np.ndarray) -> "Check":
        """The same points on another surface, which has these `heights`."""
        found = [
            None if math.isnan(own) else round(own, 9) for own in (heights - self.xyz[2]).tolist()
        ]
        return Check(self.names, self.xyz, found)

    @property
    def outside(self) -> list[str]:
        return [name for name, own in zip(self.names, self.residuals) if own is None]

    def measures(self) -> dict[str, Any]:
        found = np.array([own for own in self.residuals if own is not None])
        figures = {
            "check_rmse": np.sqrt(found @ found / max(len(found), 1)),
            "check_bias": found.sum() / max(len(found), 1),
            "check_max": abs(found).max(initial=0),
        }
        return {"check_count": len(found)} | {
            name: float(value) if len(found) else None for name, value in figures.items()
        }


def read_check_points(path: Path, columns: str | None = None) -> tuple[list[str], np.ndarray]:
    """Their names, and their coordinates (3, n)."""
    with silently():  # a list that does not tell its order is tried both ways
        source = open_cloud(path, columns)
        with about(path):
            usable = source.cloud.usable()
            if not 0 < (count := int(usable.sum())) <= MOST_CHECK_POINTS:
                raise DataError(
                    f"It has {count:,} points. Give 1 to {MOST_CHECK_POINTS:,} check points, each "
                    "with its name, easting, northing and height."
                )
            names = point_names(source, usable)
    if count < len(usable):
        warn(f"{len(usable) - count:,} points of {path} lack a coordinate, and are left out.")
    return names, source.cloud.coordinates(np.flatnonzero(usable))


def checked(path: Path, heights_at: Heights, columns: str | None = None) -> Check:
    """The check points of a file, on a surface. They have its coordinates and its units."""
    names, xyz = read_check_points(path, columns)
    as_read, swapped = np.split(heights_at(np.hstack([xyz[:2], xyz[1::-1]])), 2)
    if np.isnan(as_read).all() and not np.isnan(swapped).all():
        warn(f"The points of {path} lie on the surface only with northing first, and are read so.")
        xyz, as_read = xyz[[1, 0, 2]], swapped
    if np.isnan(as_read).all():
        raise DataError(
            f"No check point lies on the surface. The first is at X {xyz[0, 0]:.2f}, "
            f"Y {xyz[1, 0]:.2f}. Give them in the surface's coordinates."
        ).naming(path)
    return Check(names, xyz, []).against(as_read)
