"""Turn an area's features into valid shapes in a cloud's coordinates, with Shapely and pyproj.

As a program, it does that for a process that must not load those libraries, such as PDAL.
"""

import pickle
import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from pdal_optd.areas import is_inline, path_of, stamp_of, title_of
from pdal_optd.areas.reading import Features, read_features
from pdal_optd.crs.units import is_on_the_earth, same_crs, usable_crs
from pdal_optd.errors import DataError, OptdError, about, held_back, warn

_DEGREES = "OGC:CRS84"
_BEYOND_A_CRS = 3  # degrees; a map projection is often used so far outside its official area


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
    elif could_be_degrees and not cloud_crs.is_geographic and _are_degrees(bounds, cloud_crs):
        return usable_crs(_DEGREES)
    return None


def _projected(features: Features, crs: str | None, title: str) -> list[Any]:
    """The geometries in the cloud's `crs`. As in a GIS, only their vertices are projected."""
    target = usable_crs(crs) if is_on_the_earth(crs) else None
    own = _own_crs(features, target, title) if target else None
    if not target or not own or same_crs(own.to_wkt(), crs):
        return features.geometries
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        project = Transformer.from_crs(own.to_2d(), target.to_2d(), always_xy=True).transform
        moved = shapely.transform(
            features.geometries,
            lambda xy: np.column_stack(project(xy[:, 0], xy[:, 1], errcheck=True)),
        )
    except ProjError:
        raise DataError(
            f"It cannot be projected from {own.name} to {target.name}. "
            "Check its CRS, and that longitude comes before latitude."
        ) from None
    return list(moved)


def _repaired(polygons: list[Any], title: str) -> Any:
    """The union of the polygons, after mending those that are not valid."""
    if faulty := [polygon for polygon in polygons if not polygon.is_valid]:
        fault, _, place = shapely.is_valid_reason(faulty[0]).rstrip("]").partition("[")
        cause = "crosses itself" if "intersection" in fault else f"is not valid ({fault.lower()})"
        warn(f"A polygon of {title} {cause} near {place}. It was repaired: check the result.")
    parts = _single_parts(shapely.make_valid(polygons)) if polygons else []
    return shapely.union_all([part for part in parts if part.geom_type == "Polygon"])


def _as_outlines(polygons: list[Any], lines: list[Any], title: str) -> Any:
    """The polygons where there is no buffer. Lines then count only if they enclose something."""
    if polygons:
        if lines:
            warn(f"Only the polygons of {title} count. Its lines and points would need a buffer.")
        return _repaired(polygons, title)
    if not all(line.is_closed and len(line.coords) > 3 for line in lines):
        raise DataError(
            "It has lines or points, which cover no area. Give polygons, or a rule with a buffer."
        )
    warn(f"The closed lines of {title} are taken as the outlines of polygons.")
    rings = [_repaired([shapely.Polygon(line)], title) for line in lines]
    outer = [not any(o is not ring and o.contains_properly(ring) for o in rings) for ring in rings]
    holes = shapely.union_all([ring for ring, is_outer in zip(rings, outer) if not is_outer])
    return shapely.union_all(rings).difference(holes)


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
            shapes = Shapes(_repaired(polygons, title), lines, said)
        else:
            shapes = Shapes(_as_outlines(polygons, lines, title), [], said)
        if shapes.polygons.is_empty and not shapes.lines:
            raise DataError("Its polygons cover no area. Draw them again.")
    return shapes


def shapes_of(source: str, crs: str | None, buffered: bool = False) -> Shapes:
    """An area in the coordinates of a cloud with this `crs`. Only a `buffered` one has lines."""
    return _shapes(source, stamp_of(source), crs, buffered)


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
    try:
        answer: object = edges_of(*pickle.load(sys.stdin.buffer))
    except OptdError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)
