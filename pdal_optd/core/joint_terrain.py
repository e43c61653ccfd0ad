"""Hold each rule's vertical bound in the TIN that the output gives, where rules share a terrain.

A subset's terrain is the TIN of all kept points of its classes, whichever rule kept them. Where all
kept points are one height per place, their TIN is a second one. Points are added only from subsets
that have a bound, so a count stays exact.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.result import RuleOutcome
from pdal_optd.core.subsets import AssignedCloud, Subset
from pdal_optd.crs.units import length_unit, unit_factors
from pdal_optd.errors import silently
from pdal_optd.kernels.points import Points, stored_frame
from pdal_optd.methods.interface import Limits
from pdal_optd.methods.shared_xy import warn_of_unmet
from pdal_optd.methods.tin.fit import Fit
from pdal_optd.methods.tin.seams import Patch, mend_terrain
from pdal_optd.preparation.assignment import LEFT_OUT
from pdal_optd.preparation.participants import among, classes_of
from pdal_optd.preparation.terrain_check import is_one_surface

Classes = frozenset[int]


def _classes(cloud: Cloud) -> np.ndarray:
    return np.zeros(len(cloud), np.uint8) if cloud.classes is None else cloud.classes


def _points(cloud: Cloud, active: np.ndarray) -> Points:
    return Points(cloud.columns, stored_frame(cloud.scale, cloud.offset), active)


class _Terrains:
    """What all parts have of the `subsets` that are for terrain, in one local frame."""

    def __init__(self, cloud: AssignedCloud, subsets: list[Subset]) -> None:
        self._cloud, self._subsets = cloud, subsets
        self._part = lru_cache(maxsize=1)(self._read)
        self._own_classes: dict[int, set[int]] = defaultdict(set)  # by subset
        self._keepers: dict[int, set[int]] = defaultdict(
            set
        )  # by class: the subsets that keep some
        self._extents, self._kept, latitudes = {}, Counter[str](), []
        self.added = Counter[int]()  # by subset
        for name in cloud.names:
            part, indices, rows = self._part(name)
            if not (taking_part := indices != LEFT_OUT).any():
                continue
            classes, mask = _classes(part), cloud.mask(name)
            for index, own in rows.items():
                self._own_classes[index] |= classes_of(classes[own])
            for pair in np.unique(classes[mask].astype(int) * 256 + indices[mask]).tolist():
                self._keepers[pair // 256].add(pair % 256)
            self._extents[name], self._kept[name] = _points(part, taking_part).extent(), mask.sum()
            latitudes.append(np.median(part.coordinates(np.flatnonzero(taking_part)[::1000])[1]))
        self._origin = np.min([extent.low for extent in self._extents.values()], axis=0)
        self._unit = np.array(unit_factors(cloud.crs, float(np.median(latitudes))))

    def _read(self, name: str) -> tuple[Cloud, np.ndarray, dict[int, np.ndarray]]:
        part, indices = self._cloud.upright(name), self._cloud.indices(name)
        return part, indices, {s.index: s.shaping_rows(part, indices) for s in self._subsets}

    def _kept_points(self, name: str) -> Points:
        points = _points(self._part(name)[0], self._cloud.mask(name))
        return points.framed(self._extents[name], self._origin, self._unit)

    def shared(self) -> dict[Classes, list[Subset]]:
        """The terrains of the subsets that meet others, each with the subsets under it."""
        kept, (fullest, _) = frozenset(self._keepers), self._kept.most_common(1)[0]
        whole = [kept] if is_one_surface(set(kept), lambda: self._kept_points(fullest)) else []
        terrains = defaultdict(list)
        for subset in self._subsets:
            own = dict.fromkeys([frozenset(self._own_classes[subset.index]), *whole])
            keepers = set().union(*(self._keepers.get(code, ()) for key in own for code in key))
            for classes in own if keepers - {subset.index} else ():
                terrains[classes].append(subset)
        return terrains

    def mend(self, classes: Classes, subsets: list[Subset], limits: list[Limits]) -> list[Fit]:
        # A class of which nothing is kept yet may get a point now.
        classes = classes.union(*(self._own_classes[subset.index] for subset in subsets))

        def read(name: str) -> Patch:
            part, _, rows = self._part(name)
            is_vertex = self._cloud.mask(name) & among(_classes(part), classes)
            return Patch(self._kept_points(name), is_vertex, [rows[s.index] for s in subsets])

        def keep(name: str, is_vertex: np.ndarray) -> None:
            mask = self._cloud.mask(name)
            self.added.update(self._part(name)[1][is_vertex & ~mask].tolist())
            self._cloud.keep(name, mask | is_vertex)

        boxes = {
            name: (np.array([extent.low, extent.high]) - self._origin) * self._unit
            for name, extent in self._extents.items()
        }
        return mend_terrain(boxes, read, keep, limits)


def _with_fits(
    row: RuleOutcome, subset: Subset, limits: Limits, fits: list[Fit], unit: str
) -> RuleOutcome:
    """A subset's row, with the worst of what was measured on the terrains that it shares."""
    if subset.options.is_measured:
        rmses = [fit.rmse for fit in fits if fit.rmse is not None]
        uncovered = max(fit.uncovered for fit in fits)
        row = replace(row, rmse=max(rmses, default=None), uncovered=uncovered)
    misses = max(fit.misses for fit in fits)
    with subset.in_messages():
        warn_of_unmet(limits, misses * (misses > row.shared_xy), row.rmse, unit)
    if limits.max_error is None:
        return replace(row, largest_error=Fit.of_all(fits).largest_error)
    return row if misses <= row.shared_xy else replace(row, shared_xy=misses, largest_error=None)


def join_terrain(
    cloud: AssignedCloud, subsets: list[Subset], rows: list[RuleOutcome]
) -> list[RuleOutcome]:
    """Add to the cloud's masks what the terrain `subsets` need. Returns all subsets' new `rows`."""
    subsets = [subset for subset in subsets if not subset.options.gap_alone]
    terrains = _Terrains(cloud, subsets)
    fits: dict[int, dict[Classes, Fit]] = defaultdict(dict)  # by subset
    shared, unit = terrains.shared(), length_unit(cloud.crs)
    with silently():  # each subset's reduction gave these warnings
        limits = {s.index: s.options.in_units_of(cloud.crs).limits for s in subsets}
    # Points for one terrain may be vertices of another, which is then mended again.
    added_by_then: dict[Classes, int] = {}
    while due := [key for key in shared if added_by_then.get(key) != terrains.added.total()]:
        own = shared[classes := due[0]]
        for subset, fit in zip(own, terrains.mend(classes, own, [limits[s.index] for s in own])):
            fits[subset.index][classes] = fit
        added_by_then[classes] = terrains.added.total()
    rows = [replace(row, points=row.points + terrains.added[n]) for n, row in enumerate(rows)]
    for subset in subsets:
        if measured := list(fits[index := subset.index].values()):
            rows[index] = _with_fits(rows[index], subset, limits[index], measured, unit)
    return rows
