"""A reduction with rules: each subset is reduced as if it were the whole cloud, and then joined."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.result import Outcome, Result, RuleOutcome, largest_error_of
from pdal_optd.core.steps import reduce_cloud
from pdal_optd.core.subsets import AssignedCloud, Subset, subsets_of
from pdal_optd.crs.units import length_unit
from pdal_optd.options import Options
from pdal_optd.preparation.assignment import Matches, assign_to_rules, check_matches

ReduceSubset = Callable[[Subset, Cloud], Result]


def _row_of(subset: Subset, count: int, made: Outcome | None) -> RuleOutcome:
    """`made` is None for a subset that needed no ranking."""
    if made is None:
        kept = count if subset.options.percent == 100 else 0
        return RuleOutcome(subset.number, subset.asked, count, kept)
    return RuleOutcome(
        rule=subset.number,
        asked=subset.asked,
        input_points=count,
        points=made.points,
        method=made.method,
        tolerance=made.tolerance if math.isfinite(made.tolerance) else None,
        spacing=made.spacing,
        shared_xy=made.shared_xy,
        # A bound in 3D goes by the nearest kept points, and other rules' may be nearer.
        largest_error=made.largest_error if subset.options.is_for_terrain else None,
        uncovered=made.uncovered,
        rmse=made.rmse,
    )


def cut_by_rules(cloud: AssignedCloud, matches: Matches, options: Options) -> Outcome:
    """Choose the points of all parts. The outcome has no checksum."""
    check_matches(matches, options, cloud.crs)
    subsets, outcomes, masks = subsets_of(options), {}, {}
    for subset in subsets:
        if subset.needs_ranking and matches.counts[subset.index]:
            with subset.in_messages():
                outcomes[subset.index], masks[subset.index] = cloud.reduce(subset)
    kept_whole = [subset.index for subset in subsets if subset.options.percent == 100]
    for name in cloud.names:
        mask = np.isin(indices := cloud.indices(name), kept_whole)
        for index, mask_in in masks.items():
            mask[indices == index] = mask_in(name)
        cloud.keep(name, mask)
    rows = [_row_of(s, matches.counts[s.index], outcomes.get(s.index)) for s in subsets]
    if terrains := [s for s in subsets if s.index in outcomes and s.options.is_for_terrain]:
        from pdal_optd.core.joint_terrain import join_terrain

        rows = join_terrain(cloud, terrains, rows)
    return replace(
        outcomes.get(subsets[-1].index) or Outcome(0, 0, options.method, math.inf, None, None),
        input_points=sum(matches.counts),
        points=sum(row.points for row in rows),
        shared_xy=sum(row.shared_xy for row in rows),
        largest_error=largest_error_of(rows),
        uncovered=sum(row.uncovered for row in rows),
        rmse=None,
        unit=length_unit(cloud.crs),
        rules=rows[:-1],
        rest=rows[-1],
    )


class _InMemory(AssignedCloud):
    def __init__(self, cloud: Cloud, options: Options, reduce_subset: ReduceSubset) -> None:
        self._cloud, self._reduce_subset = cloud, reduce_subset
        self._upright = cloud.upright(options.crs, options.up)
        self.names, self.crs = ["whole"], self._upright.crs
        self._indices, self.matches = assign_to_rules(self._upright, replace(options, crs=self.crs))

    def upright(self, name: str) -> Cloud:
        return self._upright

    def indices(self, name: str) -> np.ndarray:
        return self._indices

    def reduce(self, subset: Subset) -> tuple[Outcome, Callable[[str], np.ndarray]]:
        rows = np.flatnonzero(self._indices == subset.index)
        result = self._reduce_subset(subset, self._cloud.take(rows))
        return result.without_mask(), lambda name: result.mask

    def keep(self, name: str, mask: np.ndarray) -> None:
        self._mask = mask

    def mask(self, name: str = "whole") -> np.ndarray:
        return self._mask


def reduce_by_rules(
    cloud: Cloud,
    options: Options,
    reduce_subset: ReduceSubset = lambda subset, points: reduce_cloud(points, subset.options),
) -> Result:
    """Reduce a cloud in memory. Without rules, this is `reduce_cloud`."""
    if not options.rules:
        return reduce_cloud(cloud, options)
    assigned = _InMemory(cloud, options, reduce_subset)
    outcome, mask = cut_by_rules(assigned, assigned.matches, options), assigned.mask()
    return Result(**vars(replace(outcome, checksum=checksum_of(cloud, mask))), mask=mask)
