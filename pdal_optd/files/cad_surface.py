"""Make the surface that CAD gets: the Delaunay triangulation of a reduction's kept points."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from pdal_optd.areas.region import region_of
from pdal_optd.cloud import Cloud
from pdal_optd.core.by_rules import subsets_of
from pdal_optd.crs.units import is_geographic, length_unit, unit_factors
from pdal_optd.errors import DataError, UsageError, named, note, setting, silently, warn
from pdal_optd.formats.cad.tin_surface import TinSurface, batches
from pdal_optd.formats.columns import decimals_of
from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.keys import first_key_above
from pdal_optd.kernels.lattice import finest_factor
from pdal_optd.methods.shared_xy import SLACK
from pdal_optd.methods.tin.insertion import order_one_by_one
from pdal_optd.options import Options, in_unit_of
from pdal_optd.preparation.assignment import assign_to_rules
from pdal_optd.preparation.participants import Participants, classes_of
from pdal_optd.preparation.terrain_check import warn_unless_one_surface
from pdal_optd.support.lengths import as_given

# Gives each piece of a cloud as it is stored, with the mask of its kept points. It may be called
# several times, so that a large cloud need never be in memory whole.
Pieces = Callable[[], Iterable[tuple[Cloud, np.ndarray]]]
_MOST_LOST = 0.05  # of the area within `only_area`, before the ragged edge gets a warning


def check_map_coordinates(cloud: Cloud, crs: str | None) -> None:
    """Refuse a cloud whose X and Y are no lengths on a map. `crs` overrides its own."""
    if is_geographic(crs or cloud.crs) or cloud.is_earth_centred(crs):
        kind = "degrees" if is_geographic(crs or cloud.crs) else "earth-centred"
        raise UsageError(
            f"Its coordinates are {kind}, and a CAD surface needs a map's. Project it first, "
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
        self.factor = self.factor if places is None else min(10.0**places, self.factor)

    def local(self, xyz: np.ndarray) -> np.ndarray:
        return (xyz - self._origin) * [[1], [1], [self.height_factor]]

    def triangulated(self, xyz: np.ndarray) -> DelaunaySurface:
        return DelaunaySurface(self.local(xyz), self.factor)


def _guaranteed(pieces: Pieces, options: Options) -> Iterator[tuple[np.ndarray, float]]:
    """The points (3, n) of each piece and rule with a vertical bound, and that bound."""
    subsets = [s for s in subsets_of(options) if s.options.is_for_terrain]
    subsets = [s for s in subsets if s.options.max_error is not None]
    for stored, _ in pieces() if subsets else ():
        cloud = stored.upright(options.crs, options.up)
        indices, _ = assign_to_rules(cloud, options)
        for subset in subsets:
            own = cloud.take(indices == subset.index)
            rows = Participants.of(own, subset.options).points.rows()
            yield own.coordinates(rows), in_unit_of(cloud.crs, subset.options.max_error or 0.0)


def _with_rules_joined(
    kept: np.ndarray, frame: _Frame, pieces: Pieces, options: Options
) -> np.ndarray:
    """The kept points, and as many more as each rule's vertical bound needs in the one surface.

    A rule met its bound with triangles of its own. Where its points border on another rule's, the
    joint surface has other triangles. The points that those miss go in by greedy insertion.
    """
    missed: dict[float, np.ndarray] = {}
    while True:
        surface, before = frame.triangulated(kept), kept.shape[1]
        for xyz, bound in _guaranteed(pieces, options):
            if (beyond := surface.errors(frame.local(xyz)) > bound * SLACK).any():
                missed[bound] = np.hstack([missed.get(bound, xyz[:, :0]), xyz[:, beyond]])
        for bound, xyz in missed.items():
            both, floor = np.hstack([kept, xyz]), first_key_above(bound)
            seeded = np.arange(both.shape[1]) < kept.shape[1]
            local = frame.local(both)
            local[:2] = np.rint(local[:2] * frame.factor)
            keys = order_one_by_one(local, seeded, floor).keys(len(seeded))
            kept = both[:, seeded | (keys >= floor)]
        if kept.shape[1] == before:
            return kept


def _longest_edges(xy: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    corners = (xy[0] + 1j * xy[1])[triangles]
    return abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)


def _within_area(xy: np.ndarray, triangles: np.ndarray, source: str, crs: str | None) -> np.ndarray:
    """The triangles that lie wholly in an area, as all of their corners do."""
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
        kept.append(np.delete(rows, near[crossing], axis=0))
        (ax, ay), (bx, by) = (xy[:, kept[-1][:, n]] - xy[:, kept[-1][:, 0]] for n in (1, 2))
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


def surface_of(pieces: Pieces, options: Options, max_edge: float | None) -> TinSurface:
    """The kept points' surface, without triangles outside `only_area` or longer than `max_edge`."""
    xyz, crs, is_one_surface = _kept_points(pieces, options)
    if xyz.shape[1] < 3:
        raise DataError(f"A surface needs three points, and {xyz.shape[1]} are kept. Keep more.")
    xyz, stacked = _one_per_place(xyz)
    if stacked and is_one_surface:
        warn(
            f"{stacked:,} kept points lie right over another, and the surface takes the lowest. "
            f"For the terrain, give {setting('only_classes', 2)}."
        )
    frame, count = _Frame(xyz, crs), xyz.shape[1]
    if options.rules and is_one_surface:
        with silently():
            xyz = _with_rules_joined(xyz, frame, pieces, options)
    if added := xyz.shape[1] - count:
        note(f"The surface has {added:,} more points, to hold each rule's error where rules meet.")
    if not len(triangles := frame.triangulated(xyz).triangles()):
        raise DataError(
            "The kept points lie on a line, and form no surface. Write a cloud instead."
        )
    if max_edge is not None:
        triangles = triangles[_longest_edges(xyz, triangles) <= in_unit_of(crs, max_edge)]
        if not len(triangles):
            raise DataError(
                f"Every triangle has an edge longer than {as_given(max_edge, length_unit(crs))}. "
                f"Give a larger {named('max_edge')}, or keep more points."
            )
    if options.only_area and not len(
        triangles := _within_area(xyz[:2], triangles, options.only_area, crs)
    ):
        raise DataError("Every triangle crosses the area's outline. Keep more points.")
    decimals = [decimals_of(xyz[:2].ravel())] * 2 + [decimals_of(xyz[2])]
    if frame.height_factor != 1:
        warn("The heights have another unit than X and Y. The surface has them in that of X and Y.")
        xyz[2] *= frame.height_factor
        decimals[2] = decimals[2] if decimals[2] is None else decimals[2] + 2
    return TinSurface(xyz, triangles, tuple(decimals), crs)
