"""Turn an area's features into valid shapes in a cloud's coordinates, with Shapely and pyproj.

As a program, it does that for a process that must not load those libraries, such as PDAL.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from pdal_optd.areas import is_inline, path_of, stamp_of, title_of
from pdal_optd.areas.reading import Features, read_features
from pdal_optd.crs.projecting import projected, warn_of_ballpark
from pdal_optd.crs.units import (
    WGS84_RADIUS,
    is_named,
    is_on_the_earth,
    metres_per_height_unit,
    same_crs,
    usable_crs,
)
from pdal_optd.errors import DataError, about, held_back, warn
from pdal_optd.support.other_python import answer_request

_DEGREES = "OGC:CRS84"
_BEYOND_A_CRS = 3  # degrees; a map projection is often used so far outside its official area
_LONGEST_EDGE = 100  # metres; a straight edge of that length bends by under 1 mm in another CRS
_MOST_ADDED_VERTICES = 200_000


class Shapes(NamedTuple):
    polygons: Any  # all of them as one valid geometry, which may be empty
    lines: list[Any]  # lines and points
    warnings: list[str]


def _single_parts(geometries: Any) -> list[Any]:
    parts = list(shapely.get_parts(geometries))
    if any(hasattr(part, "geoms") for part in parts):
        return _single_parts(parts)
    return [part for part in parts if not part.is_empty]


def _are_degrees(bounds: np.ndarray, cloud_crs: Any) -> bool:
    """Whether coordinates that could be degrees are that, and not those of a map near its origin.

    They are, if they span less than one unit, or lie where the cloud's CRS is used.
    """
    if (bounds[2:] - bounds[:2]).max() < 1:
        return True
    code = cloud_crs.to_2d().to_authority()
    known = usable_crs(":".join(code)) if code else cloud_crs
    if not known or not known.area_of_use:
        return False
    used = np.array(known.area_of_use.bounds) + _BEYOND_A_CRS * np.array([-1, -1, 1, 1])
    return bool((bounds[:2] >= used[:2]).all() and (bounds[2:] <= used[2:]).all())


def _own_crs(features: Features, cloud_crs: Any, title: str) -> Any:
    """The CRS that the features are in; None if they are in the cloud's coordinates."""
    bounds = shapely.total_bounds(features.geometries)
    could_be_degrees = (abs(bounds) <= (360, 90, 360, 90)).all()
    own = usable_crs(features.crs)
    if features.crs and own is None:
        warn(f"The CRS of {title} cannot be read, so it is taken to be that of the points.")
    elif own and own.is_geographic and not could_be_degrees:
        warn(
            f"The coordinates of {title} are not the degrees that it claims. "
            "They are taken to be in the points' CRS."
        )
    elif own and not own.is_engineering:
        return own
    elif could_be_degrees and (
        features.implies_wgs84 if cloud_crs.is_geographic else _are_degrees(bounds, cloud_crs)
    ):
        return usable_crs(_DEGREES)
    return None


def _densified(geometries: list[Any], own: Any) -> Any:
    """With vertices along the long edges, which are straight only in their `own` CRS."""
    metres = own.axis_info[0].unit_conversion_factor * (WGS84_RADIUS if own.is_geographic else 1)
    longest = max(_LONGEST_EDGE / metres, shapely.length(geometries).sum() / _MOST_ADDED_VERTICES)
    dense = np.array(geometries, object)
    # GEOS would mend a polygon that crosses itself, in its own way and without a word.
    valid = shapely.is_valid(dense)
    dense[valid] = shapely.segmentize(dense[valid], longest)
    return dense


def _projected(features: Features, crs: str | None, title: str) -> list[Any]:
    """The geometries in the cloud's `crs`. Heights get its unit, but not its datum."""
    target = usable_crs(crs) if is_on_the_earth(crs) else None
    if not target and is_named(crs) and (own := usable_crs(features.crs)) and own.is_projected:
        warn(f"The points' CRS is no known map, so {title} is taken to be in their coordinates.")
    own = _own_crs(features, target, title) if target else None
    if not target or not own or same_crs(own.to_wkt(), crs):
        return features.geometries
    dense = _densified(features.geometries, own)
    xyz = shapely.get_coordinates(dense, include_z=True)
    moved = projected(xyz[:, :2], own.to_wkt(), target.to_wkt())
    warn_of_ballpark(moved, title)
    heights = (
        xyz[:, 2] * (metres_per_height_unit(own.to_wkt()) or 1) / (metres_per_height_unit(crs) or 1)
    )
    return list(shapely.set_coordinates(dense, np.column_stack([moved.xy, heights])))


def _mended(polygons: Any, title: str) -> np.ndarray:
    """Each of the polygons as a valid geometry of polygons alone."""
    mended = np.array(polygons, object)
    for number, row in enumerate(np.flatnonzero(~shapely.is_valid(mended))):
        if not number:
            fault, _, place = shapely.is_valid_reason(mended[row]).rstrip("]").partition("[")
            cause = (
                "crosses itself" if "intersection" in fault else f"is not valid ({fault.lower()})"
            )
            warn(f"A polygon of {title} {cause} near {place}. It was repaired: check the result.")
        parts = _single_parts(shapely.make_valid(mended[row]))
        mended[row] = shapely.union_all([part for part in parts if part.geom_type == "Polygon"])
    return mended


def _depths(rings: np.ndarray) -> np.ndarray:
    """For each ring, how many others lie around it, one within the other."""
    outer, inner = shapely.STRtree(rings).query(rings, "contains_properly")
    depths = np.zeros(len(rings), int)
    for pair in np.argsort(-shapely.area(rings)[outer], kind="stable").tolist():
        depths[inner[pair]] = max(depths[inner[pair]], depths[outer[pair]] + 1)
    return depths


def _joined(lines: list[Any]) -> list[Any]:
    """Lines and arcs that meet at their ends, as one. CAD rounds those ends differently."""
    loose = [line for line in lines if line.geom_type == "LineString" and not line.is_closed]
    if not loose:
        return lines
    left, near, right, far = shapely.total_bounds(loose)
    step = 10 ** np.floor(np.log10(max(right - left, far - near) * 1e-6))
    rounded = shapely.transform(loose, lambda xy: np.rint(xy / step) * step)
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(rounded)))
    return [*merged, *(line for line in lines if line.geom_type != "LineString" or line.is_closed)]


def _as_outlines(polygons: list[Any], lines: list[Any], title: str) -> Any:
    """The polygons where there is no buffer. Lines then count only if they enclose something.

    A line within another is a hole, and one within that an island.
    """
    if polygons:
        if lines:
            warn(f"Only the polygons of {title} count. Its lines and points would need a buffer.")
        return shapely.union_all(_mended(polygons, title))
    lines = _joined(lines)
    if not (shapely.is_closed(lines) & (shapely.get_num_coordinates(lines) > 3)).all():
        raise DataError(
            "It has lines or points, which cover no area. Give polygons, or a rule with a buffer."
        )
    warn(f"The closed lines of {title} are taken as the outlines of polygons.")
    xy, owners = shapely.get_coordinates(lines, return_index=True)
    rings = _mended(shapely.polygons(shapely.linearrings(xy, indices=owners)), title)
    depths = _depths(rings)
    bands = [
        shapely.union_all(rings[depths == depth]).difference(
            shapely.union_all(rings[depths == depth + 1])
        )
        for depth in range(0, depths.max() + 1, 2)
    ]
    return bands[0] if len(bands) == 1 else shapely.union_all(bands)


@lru_cache(maxsize=16)
def _shapes(source: str, stamp: str, crs: str | None, buffered: bool) -> Shapes:
    """The `stamp` keeps the cache from serving a file that has changed."""
    title = title_of(source)
    with held_back() as said, about("The area" if is_inline(source) else path_of(source)):
        features = read_features(source)
        parts = _single_parts(shapely.force_2d(features.geometries)) if features.geometries else []
        if not parts or not np.isfinite(shapely.get_coordinates(parts)).all():
            raise DataError("It has no shape, or one without coordinates. Draw it, and save again.")
        parts = _projected(features._replace(geometries=parts), crs, title)
        polygons = [part for part in parts if part.geom_type == "Polygon"]
        lines = [part for part in parts if part.geom_type != "Polygon"]
        if buffered:
            shapes = Shapes(shapely.union_all(_mended(polygons, title)), lines, said)
        else:
            shapes = Shapes(_as_outlines(polygons, lines, title), [], said)
        if shapes.polygons.is_empty and not shapes.lines:
            raise DataError("Its polygons cover no area. Draw them again.")
    return shapes


def shapes_of(source: str, crs: str | None, buffered: bool = False) -> Shapes:
    """An area in the coordinates of a cloud with this `crs`. Only a `buffered` one has lines."""
    return _shapes(source, stamp_of(source), crs, buffered)


def _with_known_heights(xyz: np.ndarray) -> np.ndarray:
    """A line that has heights at all its vertices, or NaN at all. A flat drawing has 0 for none."""
    if not (known := np.isfinite(xyz[:, 2])).any() or not xyz[known, 2].any():
        return np.column_stack([xyz[:, :2], np.full(len(xyz), np.nan)])
    along = np.append(0, np.hypot(*np.diff(xyz[:, :2], axis=0).T).cumsum())
    xyz[~known, 2] = np.interp(along[~known], along[known], xyz[known, 2])
    return xyz


def lines_of(source: str, crs: str | None) -> list[np.ndarray]:
    """A file's lines and its polygons' rings, each (n, 3), in a cloud's coordinates."""
    with about("The break lines" if is_inline(source) else path_of(source)):
        features = read_features(source)
        parts = _single_parts(features.geometries) if features.geometries else []
        lines = [part for part in parts if part.geom_type.startswith("Line")]
        lines += list(
            shapely.get_rings([part for part in parts if part.geom_type == "Polygon"] or None)
        )
        if not lines or not np.isfinite(shapely.get_coordinates(lines)).all():
            raise DataError("It has no line, or one without coordinates. Draw it, and save again.")
        if points := sum(part.geom_type == "Point" for part in parts):
            warn(f"Only the lines of {title_of(source)} count, and not its {points:,} points.")
        lines = _projected(features._replace(geometries=lines), crs, title_of(source))
    return [_with_known_heights(shapely.get_coordinates(line, include_z=True)) for line in lines]


def _edges_of(lines: list[Any]) -> np.ndarray:
    """A row of X and Y, twice, for each straight piece. A point is a piece without length."""
    if not lines:
        return np.empty((0, 4))
    xy, owners = shapely.get_coordinates(lines, return_index=True)
    alone = xy[np.bincount(owners)[owners] == 1]
    pieces = np.hstack([xy[:-1], xy[1:]])[owners[:-1] == owners[1:]]
    return np.vstack([pieces, np.hstack([alone, alone])])


def edges_of(
    source: str, crs: str | None, buffered: bool
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The edges (n, 4) of an area's polygons, those of its lines, and the warnings about it."""
    shapes = shapes_of(source, crs, buffered)
    rings = list(shapely.get_rings(shapely.get_parts(shapes.polygons)))
    return _edges_of(rings), _edges_of(shapes.lines), shapes.warnings


if __name__ == "__main__":
    answer_request(edges_of)
