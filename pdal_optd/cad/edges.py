"""Find the edges that a surface must have, and warn where break lines are in doubt."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree

from pdal_optd.areas import title_of
from pdal_optd.areas.shapes import lines_of, shapes_of
from pdal_optd.cad import Shaping
from pdal_optd.cad.draping import ScanTin
from pdal_optd.cad.openings import thinned, voids_of
from pdal_optd.cad.scan import Frame, Scan
from pdal_optd.cad.walls import Walls, segments_of, walls_of
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import DataError, named, warn
from pdal_optd.methods.interface import Limits
from pdal_optd.options import in_unit_of
from pdal_optd.support.lengths import as_given, in_words

_NEIGHBOURS = 8  # the scan's points that a place on a line is compared with
_IN_A_ROW = 3  # so many places must disagree, as one may be chance
_MOST_NAMED = 3
_NOTICEABLE_GROWTH = 1.01


def _places_in_words(places: np.ndarray, frame: Frame, unit: str) -> str:
    """The worst of some `places` (3, n), each of which has a length for its height."""
    worst = places[:, np.argsort(-abs(places[2]), kind="stable")[:_MOST_NAMED]]
    each = [
        f"by {in_words(abs(length), unit, digits=2)} at X {x:.2f}, Y {y:.2f}"
        for x, y, length in zip(*frame.on_map(worst[:2]), worst[2])
    ]
    more = places.shape[1] - len(each)
    return "; ".join(each) + f"; and in {more:,} more places" * bool(more)


def _off_the_scan(line: np.ndarray, scan: ScanTin, tree: Any, gap: float, bound: float) -> Any:
    """The place at which a line with heights is farthest from the scan, if beyond the bound.

    The scan's TIN rounds off the very kerbs and ditches that the line gives. So it counts only
    where the line lies clear over or under all the points around it.
    """
    along = np.append(0, np.hypot(*np.diff(line[:, :2], axis=0).T).cumsum())
    steps = np.linspace(0, along[-1], min(int(along[-1] / gap), 100_000) + _IN_A_ROW)
    places = np.column_stack([np.interp(steps, along, values) for values in line.T])
    distances, nearest = tree.query(places[:, :2], min(_NEIGHBOURS, tree.n))
    around = scan.xyz[2, nearest]
    off = places[:, 2] - (around.max(axis=1) + around.min(axis=1)) / 2
    is_clear = (abs(off) > bound + np.ptp(around, axis=1)) & (distances[:, -1] < gap)
    if np.convolve(is_clear, np.ones(_IN_A_ROW)).max() < _IN_A_ROW:
        return None
    worst = np.where(is_clear, abs(off), 0).argmax()
    return [*places[worst, :2], off[worst]]


def _warn_of_doubts(
    walls: Walls, scan: ScanTin, gap: float, bound: float, frame: Frame, unit: str
) -> None:
    if (clashes := walls.clashes[:, walls.clashes[2] > bound]).size:
        warn(
            f"Break lines differ in height where they meet: "
            f"{_places_in_words(clashes, frame, unit)}. The surface takes the middle. Check them."
        )
    tree = cKDTree(scan.xyz[:2].T, balanced_tree=False)
    found = (_off_the_scan(walls.xyz.T[line], scan, tree, gap, bound) for line in walls.break_lines)
    if places := list(filter(None, found)):
        warn(
            f"Break lines lie over or under the scan: "
            f"{_places_in_words(np.array(places).T, frame, unit)}. The surface follows the lines. "
            "Check their heights, with their datum and their unit."
        )
    whole = shapely.convex_hull(shapely.union(scan.hull, shapely.multipoints(walls.xyz[:2].T)))
    if (growth := whole.area / scan.hull.area) > _NOTICEABLE_GROWTH:
        warn(
            f"Break lines leave the scan, and make the surface {growth - 1:.0%} larger than that. "
            f"To end it at the scan, give {named('max_void')}."
        )


def _warn_of_lines_outside(source: str, lines: list[np.ndarray], within: Any) -> None:
    segments, numbers = segments_of(lines)
    touches = shapely.intersects(within, shapely.linestrings(segments[..., :2]))
    if not touches.any():
        warn(f"No line of {title_of(source)} lies on the surface. Check the file, and its CRS.")
    elif outside := len(lines) - len(np.unique(numbers[touches])):
        warn(f"{outside:,} lines of {title_of(source)} lie beside the surface, and are left out.")


def _region(scan: ScanTin, area: Any, void: float | None) -> Any:
    """What the surface covers: the scan's hull, within the `area` and without the voids."""
    region = scan.hull if area is None else shapely.intersection(scan.hull, area, grid_size=1)
    if void is not None:
        voids = voids_of(scan.surface, scan.xyz[:2], scan.hull, void)
        region = shapely.difference(region, voids, grid_size=1)
    parts = shapely.get_parts(region)
    region = shapely.multipolygons(parts[shapely.area(parts) > 0])
    shapely.prepare(region)
    return region


def find_walls(
    scan: Scan, frame: Frame, shaping: Shaping, limits: Limits, pins: np.ndarray
) -> Walls:
    """The break lines, and the outlines of `only_area` and of voids. See `walls_of`."""
    crs = scan.crs
    files = {
        source: [frame.local(line.T).T for line in lines_of(source, crs)]
        for source in shaping.break_lines
    }
    lines, area = [line for own in files.values() for line in own], None
    crossing = [shapely.linestrings(line[:, :2]) for line in lines]
    if source := scan.options.only_area:
        area = shapely.transform(shapes_of(source, crs).polygons, lambda xy: frame.local(xy.T).T)
        crossing += list(shapely.get_parts((area := shapely.buffer(area, 0)).boundary))
    void = shaping.max_void and in_unit_of(crs, shaping.max_void) * frame.factor
    near = shapely.multilinestrings(crossing) if crossing else None
    sparse = [thinned(frame.local(xyz), near, void) for xyz in scan.beyond_the_area()]
    tin = ScanTin(np.hstack([own.xyz for own in sparse]))
    region = _region(tin, area, void) if source or void else None
    if region is not None and region.is_empty:
        width = as_given(shaping.max_void or 0, length_unit(crs))
        raise DataError(
            f"All of the scan has gaps over {width}. Give a larger {named('max_void')}."
        )
    walls = walls_of(lines, region, tin, limits, pins)
    for name, own in files.items():
        _warn_of_lines_outside(name, own, tin.hull if region is None else region)
    if walls.break_lines:
        bound, gap = limits.max_error or limits.rms_error or 0.0, max(own.gap for own in sparse)
        _warn_of_doubts(walls, tin, gap, max(bound, 1e-3), frame, length_unit(crs))
    return walls
