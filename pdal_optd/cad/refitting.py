"""Choose a surface's points again, now that it has walls.

Walls change the triangles beside them. So a limit may need more points there, and a break line may
do the work of many. The search is that of the method `terrain`, which leaves walls standing.
"""

from dataclasses import replace

import numpy as np

from pdal_optd.cad.model import Model
from pdal_optd.cad.scan import Scan, ScanPoints
from pdal_optd.kernels.constrained import triangulate_with_walls
from pdal_optd.kernels.delaunay import homes_of
from pdal_optd.kernels.lattice import sites_of
from pdal_optd.kernels.tin_gauge import TinGauge
from pdal_optd.methods.interface import Limits
from pdal_optd.methods.shared_xy import SLACK
from pdal_optd.methods.terrain.breathing import grow_until, refine
from pdal_optd.methods.terrain.search import Goal, Search
from pdal_optd.methods.tin.fit import Fit

_MOST_HELD = 2_000_000  # points, of a scan that comes in pieces


def _points_under(
    model: Model, scan: Scan, triangles: np.ndarray, subset: int, bound: float | None = None
) -> ScanPoints:
    """A subset's points, vertices aside, that lie in some `triangles` or beyond a bound."""
    some, whole = (TinGauge(model.surface, own) for own in (triangles, model.drawn))
    found = []
    for piece in scan:
        is_wanted = ~np.isnan(model.errors(some, piece, rows := piece.rows[subset]))
        if bound is not None:
            is_wanted |= model.errors(whole, piece, rows) > bound
        found.append(piece.points(rows[is_wanted]))
    points = ScanPoints.joined(found)
    return points.take(~np.isin(points.ids, model.points.ids))


class _Search:
    """A search among a model's points and some `others`."""

    def __init__(
        self, model: Model, others: ScanPoints, is_fixed: np.ndarray, bound: float | None
    ) -> None:
        self._model, self._points = model, ScanPoints.joined([model.points, others])
        corners = np.column_stack([model.xyz.min(axis=1), model.xyz.max(axis=1)])
        xyz = np.hstack([model.xyz, model.frame.local(others.xyz)])
        sites, self._order = sites_of(xyz, 1.0, sample=corners)
        site_of = np.empty_like(self._order)
        site_of[self._order] = np.arange(len(sites))
        seeds, fixed = site_of[model.first_point : model.xyz.shape[1]], np.zeros(len(sites), bool)
        fixed[seeds[is_fixed]] = fixed[site_of[: model.first_point]] = True
        tin = triangulate_with_walls(sites, site_of[model.walls.edges], np.sort(seeds))
        self.search = Search(tin, sites, fixed, bound)

    def model(self) -> Model:
        columns = np.sort(self._order[self.search.vertices()]) - self._model.first_point
        return replace(self._model, points=self._points.take(columns[columns >= 0]))


def chosen_again(
    model: Model, scan: Scan, fit: Fit, is_fixed: np.ndarray, limits: Limits, count: int
) -> Model:
    """The model with the best points for its limits, or else the best `count` of them.

    A scan that is too large to hold keeps the points that it has.
    """
    if not scan.only_piece and fit.covered > _MOST_HELD:
        return model
    others = _points_under(model, scan, model.in_region, 0)
    own, goal = _Search(model, others, is_fixed, limits.max_error), Goal()
    if limits.rms_error is not None:
        goal = Goal.within(limits.rms_error, len(others.ids) + len(model.points.ids))
    elif limits.max_error is None:
        goal = Goal(vertices=model.first_point + count)
    refine(own.search, goal)
    return own.model()


def _worst_first(model: Model, others: ScanPoints, bound: float) -> Model:
    """The model with those of the `others` that greedy insertion takes for a bound."""
    surface = model.triangulated(spare_vertices=len(others.ids))
    sites, order = sites_of(model.frame.local(others.xyz), 1.0)
    is_waiting, is_taken = np.ones(len(sites), bool), np.zeros(len(sites), bool)
    while (errors := np.nan_to_num(abs(surface.heights_over(sites, is_waiting)))).max() > bound:
        large = np.flatnonzero(errors > max(bound, errors.max() / 2))
        large = large[np.argsort(-errors[large], kind="stable")]
        assert surface.tin is not None
        homes, firsts = np.unique(homes_of(surface.tin, sites[large]), return_index=True)
        is_waiting[large[firsts]], worst = False, large[firsts[homes >= 0]]
        is_taken[worst] = True
        surface.insert(sites[worst].T)
    added = others.take(np.sort(order[is_taken]))
    return replace(model, points=ScanPoints.joined([model.points, added]))


def _with_more(model: Model, others: ScanPoints, limits: Limits, fit: Fit) -> Model:
    if not len(others.ids):
        return model
    if limits.max_error is not None and fit.misses:
        more = _worst_first(model, others, limits.max_error * SLACK)
        if not fit.excess(limits.rms_error) or _count(more) > _count(model):
            return more
    own = _Search(model, others, np.ones(len(model.points.ids), bool), limits.max_error)
    before = own.search.squares
    grow_until(own.search, before - SLACK * fit.excess(limits.rms_error))
    if own.search.squares < before:
        return own.model()
    return _worst_first(model, others, max((fit.largest_error or 0) / 2, limits.rms_error or 0))


def _count(model: Model) -> int:
    """Of its points, without those that lie on a wall and so are no vertices."""
    return int(np.count_nonzero(model.is_corner(model.in_region)))


def within_limits(model: Model, scan: Scan, limits: list[Limits]) -> tuple[Model, list[Fit]]:
    """The model with the points that each reduction's limits need, and its fits."""
    given = model.points.ids
    while True:
        fits, count = model.measured(scan, limits), _count(model)
        for subset, (own, fit) in enumerate(zip(limits, fits)):
            if not fit.misses and not fit.excess(own.rms_error):
                continue
            is_new = np.append(np.ones(model.first_point, bool), ~np.isin(model.points.ids, given))
            changed = model.drawn & (is_new[model.triangles].any(axis=1) | (not model.first_point))
            others = _points_under(model, scan, changed, subset, own.max_error)
            if _count(more := _with_more(model, others, own, fit)) > count:
                model = more
                break
        else:
            return model, fits
