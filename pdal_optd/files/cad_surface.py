"""Make the surface that CAD gets: the Delaunay triangulation of a reduction's kept points."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pdal_optd.areas.region import region_of
from pdal_optd.cloud import Cloud
from pdal_optd.core.result import Outcome
from pdal_optd.crs.units import is_geographic, length_unit, unit_factors, with_heights_in_plan_unit
from pdal_optd.errors import DataError, UsageError, named, setting, warn
from pdal_optd.files.surface_errors import measured_on_surface
from pdal_optd.formats.cad.tin_surface import TinSurface, batches
from pdal_optd.formats.columns import decimals_of
from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.lattice import finest_factor
from pdal_optd.kernels.tin_gauge import TinGauge
from pdal_optd.options import Options, in_unit_of
from pdal_optd.preparation.crs_check import box_of, looks_like_degrees, warn_of_stretch
from pdal_optd.preparation.participants import classes_of
from pdal_optd.preparation.terrain_check import warn_unless_one_surface
from pdal_optd.support.lengths import as_given

# Gives each piece of a cloud as it is stored, with the mask of its kept points. It may be called
# several times, so that a large cloud need never be in memory whole.
Pieces = Callable[[], Iterable[tuple[Cloud, np.ndarray]]]
_MOST_LOST = 0.05  # of the area within `only_area`, before the ragged edge gets a warning
_LEAST_DECIMALS = 4  # of the lattice, since the dropped points may have more than the kept ones


def check_map_coordinates(cloud: Cloud, crs: str | None) -> None:
    """Refuse a cloud whose X and Y are no lengths on a map. `crs` overrides its own."""
    crs, other_way = crs or cloud.crs, ""
    if is_geographic(crs):
        fault = "are degrees"
    elif cloud.is_earth_centred(crs):
        fault = "are earth-centred"
    elif (sample := cloud.sample()).size and looks_like_degrees(crs, box_of(sample)):
        fault, other_way = (
            "look like degrees",
            f" If they are not, give {setting('crs', 'metres')}.",
        )
    else:
        return
    raise UsageError(
        f"Its coordinates {fault}, and a CAD surface needs a map's.{other_way} Project it first, "
        "with your own CRS in: pdal translate in.laz projected.laz reprojection "
        "--filters.reprojection.out_srs=EPSG:32632"
    )


def _one_per_place(xyz: np.ndarray) -> tuple[np.ndarray, int]:
    """The lowest point at each place, in their order; and how many others have another height."""
    order = np.lexsort(xyz[::-1])
    steps = np.diff(xyz[:, order])
    is_new = np.append(True, steps[:2].any(axis=0))
    return xyz[:, np.sort(order[is_new])], int(np.count_nonzero(steps[2][~is_new[1:]]))


class _Frame:
    """Local coordinates in which X and Y are whole multiples of the input's last decimal.

    Points that lie on a line in the file then do so exactly, and form no triangle.
    """

    def __init__(self, xyz: np.ndarray, crs: str | None) -> None:
        self._origin = np.floor(xyz.min(axis=1))[:, None]
        self.height_factor = unit_factors(crs, 0)[2]
        places = decimals_of(xyz[:2].ravel())
        self.factor = finest_factor(xyz[:2] - self._origin[:2])
        if places is not None:
            self.factor = min(10.0 ** max(places, _LEAST_DECIMALS), self.factor)

    def local(self, xyz: np.ndarray) -> np.ndarray:
        return (xyz - self._origin) * [[1], [1], [self.height_factor]]

    def triangulated(self, xyz: np.ndarray) -> DelaunaySurface:
        return DelaunaySurface(self.local(xyz), self.factor)


def _longest_edges(xy: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    corners = (xy[0] + 1j * xy[1])[triangles]
    return abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)


def _within_area(xy: np.ndarray, triangles: np.ndarray, source: str, crs: str | None) -> np.ndarray:
    """Which triangles lie wholly in an area, as all of their corners do."""
    import shapely

    from pdal_optd.areas.shapes import shapes_of

    area, region, kept = shapes_of(source, crs).polygons, region_of(source, crs), []
    shapely.prepare(area)
    lost, covered = 0.0, 0.0
    for rows in batches(triangles):
        corners = xy.T[rows]
        near = np.flatnonzero(region.may_cross(corners.min(axis=1), corners.max(axis=1)))
        faces = shapely.polygons(corners[near])
        crossing = ~shapely.covers(area, faces)
        kept.append(~np.isin(np.arange(len(rows)), near[crossing]))
        inside = rows[kept[-1]]
        (ax, ay), (bx, by) = (xy[:, inside[:, n]] - xy[:, inside[:, 0]] for n in (1, 2))
        covered += float((ax * by - ay * bx).sum() / 2)
        if crossing.any():
            lost += shapely.union_all(faces[crossing]).intersection(area).area
    if lost > _MOST_LOST * (lost + covered):
        warn(
            f"Triangles that cross the area's outline are left out, and with them "
            f"{lost / (lost + covered):.0%} of the surface within it. "
            f"A length for {named('max_gap')} makes them smaller."
        )
    return np.concatenate(kept)


def _kept_points(pieces: Pieces, options: Options) -> tuple[np.ndarray, str | None, bool]:
    """The kept points (3, n) with Z up, their CRS, and whether they are one height per place."""
    xyz, classes, crs, judged = [np.empty((3, 0))], set[int](), options.crs, None
    for stored, mask in pieces():
        check_map_coordinates(stored, options.crs)
        cloud = stored.turned(options.up, options.crs)
        kept = cloud.take(np.flatnonzero(mask))
        xyz.append(kept.coordinates())
        crs, classes = crs or cloud.crs, classes | classes_of(kept.classes)
        if len(kept) > (judged[0] if judged else 0):
            # Layers show better among all points than among a few. Rules, though, may drop layers.
            judged = len(kept), kept if options.rules else cloud
    is_one_surface = not judged or warn_unless_one_surface(
        judged[1], classes, replace(options, crs=crs)
    )
    return np.hstack(xyz), crs, is_one_surface


def _drawn(
    xyz: np.ndarray,
    triangles: np.ndarray,
    crs: str | None,
    area: str | None,
    max_edge: float | None,
) -> np.ndarray:
    """Which triangles lie within the `area`, and have no edge longer than `max_edge`."""
    drawn = np.ones(len(triangles), np.bool_)
    if max_edge is not None:
        warn_of_stretch(crs, float(xyz[1].mean()))
        drawn = _longest_edges(xyz, triangles) <= in_unit_of(crs, max_edge)
        if not drawn.any():
            raise DataError(
                f"Every triangle has an edge longer than {as_given(max_edge, length_unit(crs))}. "
                f"Give a larger {named('max_edge')}, or keep more points."
            )
    if area:
        drawn[np.flatnonzero(drawn)] = _within_area(xyz[:2], triangles[drawn], area, crs)
        if not drawn.any():
            raise DataError("Every triangle crosses the area's outline. Keep more points.")
    return drawn


def surface_of(
    pieces: Pieces, options: Options, outcome: Outcome, max_edge: float | None
) -> tuple[TinSurface, Outcome]:
    """The kept points' surface, and their `outcome` with the figures that are true of that."""
    xyz, crs, is_one_surface = _kept_points(pieces, options)
    if xyz.shape[1] < 3:
        raise DataError(f"A surface needs three points, and {xyz.shape[1]} are kept. Keep more.")
    xyz, stacked = _one_per_place(xyz)
    if stacked and is_one_surface:
        warn(
            f"{stacked:,} kept points lie right over another, and the surface takes the lowest. "
            f"For the terrain, give {setting('only_classes', 2)}."
        )
    frame = _Frame(xyz, crs)
    delaunay = frame.triangulated(xyz)
    if not len(triangles := delaunay.triangles()):
        raise DataError(
            "The kept points lie on a line, and form no surface. Write a cloud instead."
        )
    drawn = _drawn(xyz, triangles, crs, options.only_area, max_edge)
    gauge, clouds = TinGauge(delaunay, drawn), (cloud for cloud, _ in pieces())
    outcome = measured_on_surface(
        outcome, clouds, options, lambda at: gauge.errors(frame.local(at))
    )
    decimals = [decimals_of(xyz[:2].ravel())] * 2 + [decimals_of(xyz[2])]
    if frame.height_factor != 1:
        warn("The heights have another unit than X and Y. The surface has them in that of X and Y.")
        xyz[2] *= frame.height_factor
        crs = with_heights_in_plan_unit(crs)
        decimals[2] = decimals[2] if decimals[2] is None else decimals[2] + 2
    surface = TinSurface(xyz, triangles[drawn], tuple(decimals), crs)
    return surface, replace(outcome, triangles=len(surface.triangles))
