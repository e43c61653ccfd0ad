"""The steps from a reduction's kept points to the surface that is delivered."""

from dataclasses import replace

import numpy as np
import shapely

from pdal_optd.cad import Shaping
from pdal_optd.cad.draping import HEIGHT_DECIMALS
from pdal_optd.cad.edges import find_walls
from pdal_optd.cad.figures import with_fits, with_points
from pdal_optd.cad.model import Model
from pdal_optd.cad.openings import far_from_points
from pdal_optd.cad.refitting import chosen_again, within_limits
from pdal_optd.cad.scan import LINE_DECIMALS, Frame, Scan, ScanPoints
from pdal_optd.core.result import Outcome
from pdal_optd.crs.units import length_unit, with_heights_in_plan_unit
from pdal_optd.errors import DataError, named, setting, silently, warn
from pdal_optd.formats.cad.tin_surface import TinSurface
from pdal_optd.formats.columns import decimals_of
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.methods.interface import Limits
from pdal_optd.methods.shared_xy import ends_of_stacks
from pdal_optd.methods.tin.fit import Fit
from pdal_optd.options import Options, in_unit_of
from pdal_optd.preparation.crs_check import warn_of_stretch
from pdal_optd.preparation.participants import among, classes_of
from pdal_optd.preparation.terrain_check import warn_unless_one_surface
from pdal_optd.support.lengths import as_given


def surface_of(scan: Scan, outcome: Outcome, shaping: Shaping) -> tuple[TinSurface, Outcome]:
    """The kept points' surface, and their `outcome` with the figures that are true of that."""
    kept, of_kept_classes = _kept_points(scan)
    options, crs = scan.options, scan.crs
    with silently():  # the reduction gave these warnings
        limits = [own.in_units_of(crs).limits for own in options.reductions()]
    has_walls = bool(options.only_area or shaping.max_void or shaping.break_lines)
    model = Model(Frame(kept.xyz, crs, has_walls), kept)
    if not len(model.triangles):
        raise DataError(
            "The kept points lie on a line, and form no surface. Write a cloud instead."
        )
    on_walls = ScanPoints.joined([])
    if has_walls:
        fixed_ids = _must_stay(kept, of_kept_classes, options)
        model, on_walls = _with_walls(model, scan, shaping, limits, fixed_ids)
    if shaping.max_edge is not None:
        model = _without_long_edges(model, shaping.max_edge, crs)
    if has_walls or any(own.rms_error for own in limits):
        model, fits = within_limits(model, scan, limits)
        points = ScanPoints.joined([model.points.take(model.is_corner(model.in_region)), on_walls])
        if not np.array_equal(points.ids, kept.ids):
            outcome = with_points(outcome, points, scan)
    else:
        fits = model.measured(scan, limits)
    surface = _on_the_map(model, crs)
    outcome = replace(
        with_fits(outcome, limits, fits),
        triangles=len(surface.triangles),
        vertices=int(np.count_nonzero(np.bincount(surface.triangles.ravel()))),
    )
    if shaping.max_edge is None and shaping.max_void is None:
        drawn, whole = model.triangles[model.drawn], map(model.frame.local, scan.beyond_the_area())
        percent, length = far_from_points(model.xyz[:2], drawn, whole, model.frame.factor)
        outcome = replace(outcome, far_percent=percent, far_length=length)
    return surface, outcome


def _kept_points(scan: Scan) -> tuple[ScanPoints, np.ndarray]:
    """The lowest kept point at each place, and the ids of those of kept classes."""
    options, each, required = scan.options, [], [np.empty(0, np.int64)]
    classes, judged = set[int](), None
    kept_classes = {code for own in options.reductions() for code in own.keep_classes}
    for piece in scan:
        kept = piece.cloud.take(rows := np.flatnonzero(piece.mask))
        each.append(piece.points(rows))
        classes |= classes_of(kept.classes)
        if kept.classes is not None:
            required.append(each[-1].ids[among(kept.classes, kept_classes)])
        if len(kept) > (judged[0] if judged else 0):
            # Layers show better among all points than among a few. Rules, though, may drop layers.
            judged = len(kept), kept if options.rules else piece.cloud
    points = ScanPoints.joined(each)
    if judged is None or len(points.ids) < 3:
        raise DataError(f"A surface needs three points, and {len(points.ids)} are kept. Keep more.")
    is_one_surface = warn_unless_one_surface(judged[1], classes, replace(options, crs=scan.crs))
    lowest, highest = ends_of_stacks(points.xyz)
    if is_one_surface and (
        stacked := np.count_nonzero(np.diff(points.xyz[2, [lowest, highest]].T))
    ):
        warn(
            f"{stacked:,} kept points lie right over another, and the surface takes the lowest. "
            f"For the terrain, give {setting('only_classes', 2)}."
        )
    return points.take(np.sort(lowest)), np.concatenate(required)


def _must_stay(kept: ScanPoints, of_kept_classes: np.ndarray, options: Options) -> np.ndarray:
    """The ids of the points that were kept for more than the terrain's errors."""
    is_free = np.array(
        [
            own.is_for_terrain and not (own.seeks_objects or isinstance(own.max_gap, float))
            for own in options.reductions()
        ]
    )
    extremes = kept.ids[[kept.xyz[2].argmin(), kept.xyz[2].argmax()]]
    return np.concatenate([of_kept_classes, extremes, kept.ids[~is_free[kept.subsets]]])


def _limits_of_lines(model: Model, scan: Scan, limits: list[Limits]) -> Limits:
    """The tightest of each kind. Without any, lines are laid as closely as the points fit."""
    tightest = Limits(
        *(min((v for v in kind if v is not None), default=None) for kind in zip(*limits))
    )
    if tightest != Limits():
        return tightest
    return Limits(rms_error=Fit.of_all(model.measured(scan, limits)).rmse or 0.0)


def _with_walls(
    model: Model,
    scan: Scan,
    shaping: Shaping,
    limits: list[Limits],
    fixed_ids: np.ndarray,
) -> tuple[Model, ScanPoints]:
    """The model with its walls, and those of its points that became the walls' vertices."""
    options, kept, xyz = scan.options, model.points, model.xyz
    stays = np.ones(len(kept.ids), np.bool_)
    if options.only_area:
        # The corners of their hull stayed for that alone, and would now leave slivers.
        has_limits = np.array([own != Limits() for own in limits])[kept.subsets]
        corners = convex_hull(np.ascontiguousarray(xyz.T))
        stays[corners] = ~has_limits[corners] | np.isin(kept.ids[corners], fixed_ids)
    lines_within = _limits_of_lines(model, scan, limits)
    walls = find_walls(scan, model.frame, shaping, lines_within, xyz[:2, stays].T)
    is_on_wall = stays & _is_among(xyz, walls.xyz)
    if walls.region is not None:
        stays &= shapely.contains_xy(walls.region, *xyz[:2])
    model = Model(model.frame, kept.take(stays & ~is_on_wall), walls)
    spares_points = options.seeks_fewest and bool(walls.break_lines)
    if not options.rules and (spares_points or "rms_error" in options.ranker.options):
        model, (fit,) = within_limits(model, scan, [limits[0]._replace(rms_error=None)])
        is_fixed, count = np.isin(model.points.ids, fixed_ids), np.count_nonzero(~is_on_wall)
        model = chosen_again(model, scan, fit, is_fixed, limits[0], int(count))
    return model, kept.take(is_on_wall)


def _is_among(xyz: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Which of the points (3, n) are also `vertices`, whose heights are rounded."""
    _, own, theirs = np.intersect1d(
        *(x + 1j * y for x, y, _ in (xyz, vertices)), return_indices=True
    )
    found = np.zeros(xyz.shape[1], np.bool_)
    found[own] = abs(xyz[2, own] - vertices[2, theirs]) <= 10.0**-HEIGHT_DECIMALS
    return found


def _without_long_edges(model: Model, max_edge: float, crs: str | None) -> Model:
    warn_of_stretch(crs, float(model.frame.on_map(model.xyz)[1].mean()))
    if not (model := replace(model, max_edge=in_unit_of(crs, max_edge))).drawn.any():
        raise DataError(
            f"Every triangle has an edge longer than {as_given(max_edge, length_unit(crs))}. "
            f"Give a larger {named('max_edge')}, or keep more points."
        )
    return model


def _on_the_map(model: Model, crs: str | None) -> TinSurface:
    frame, walls = model.frame, model.walls
    xyz = np.hstack([frame.on_map(walls.xyz).round(LINE_DECIMALS), model.points.xyz])
    if model.first_point:  # it was triangulated at this precision
        xyz[:2] = xyz[:2].round(LINE_DECIMALS)
    is_listed = np.zeros(xyz.shape[1], np.bool_)
    for vertices in (model.triangles[model.in_region], *walls.break_lines):
        is_listed[vertices] = True
    xyz, numbers = xyz[:, is_listed], is_listed.cumsum() - 1
    decimals = [decimals_of(xyz[:2].ravel())] * 2 + [decimals_of(xyz[2])]
    if frame.height_factor != 1:
        warn("The heights have another unit than X and Y. The surface has them in that of X and Y.")
        xyz[2] *= frame.height_factor
        crs = with_heights_in_plan_unit(crs)
        decimals[2] = decimals[2] if decimals[2] is None else decimals[2] + 2
    triangles = numbers[model.triangles[model.drawn]]
    return TinSurface(
        xyz, triangles, tuple(decimals), crs, tuple(numbers[line] for line in walls.break_lines)
    )
