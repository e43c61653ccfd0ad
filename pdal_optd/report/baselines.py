"""The report's comparison of the chosen reduction with blind thinning to the same
number of points.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.steps import reduce_cloud, reduce_prepared
from pdal_optd.errors import setting, silently
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.blind import Centroid, Poisson, Random
from pdal_optd.methods.surface import Surface
from pdal_optd.metrics.reference import Reference
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.report.numbers import Scale
from pdal_optd.report.run import Run
from pdal_optd.report.words import listed
from pdal_optd.support.las_classes import class_name

OURS = "This reduction"
BLIND = {method.name.title(): method.name for method in (Centroid, Poisson, Random)}
COMPARED = (
    "mesh_rmse",
    "mesh_p95",
    "scatter",
    "nearest_rmse",
    "tin_rmse",
    "tin_max",
    "gap_max",
    "colour_rmse",
    "intensity_rmse",
)
# Each measure that the verdict is about: what it is called there, and the option that aims at it.
_JUDGED: dict[str, tuple[str, tuple[str, object]]] = {
    "mesh_rmse": ("the shape in 3D", ("method", Surface.name)),
    "tin_rmse": ("the terrain", ("method", Surface.name)),
    "tin_max": ("the largest terrain error", ("max_error", "LENGTH")),
    "gap_max": ("the largest gap", ("max_gap", "LENGTH")),
    "colour_rmse": ("colour", ("attribute_weight", 1)),
    "intensity_rmse": ("intensity", ("attribute_weight", 1)),
}
# A class is named if it has so many points, and so many times more are kept.
_TELLING, _FAR_MORE = 50, 1.5
_LEVEL = 1.1  # errors within this ratio count as equal
_WORTH_ANOTHER_RUN = 1.25  # at so many times the error of blind thinning, advice is given


class _Match(NamedTuple):
    """The choice against the best blind thinning, by one measure."""

    column: str
    own: float
    rival: str
    its: float

    def lost(self, run: Run) -> str:
        """A sentence that says that the blind method did better."""
        scale = Scale.of(self.column, [self.own, self.its], run.units)
        return (
            f"For {_JUDGED[self.column][0]}, {self.rival} thinning does better: "
            f"{scale.text(self.its)} against {scale.text(self.own)}."
        )


@dataclass(frozen=True)
class Baselines:
    statistics: dict[str, Statistics]
    sampled: int  # how many points were compared; 0 for all
    close_up: dict[str, np.ndarray]  # each method's mask of the close-up's points

    @staticmethod
    def of(run: Run) -> "Baselines | None":
        """Thin the report's sample with each blind method, and measure. None if nothing is kept."""
        cloud, values = run.samples.by_name["windows"]
        if not (count := int(np.count_nonzero(values["kept"]))):
            return None
        whole = len(cloud) == run.statistics.original_heights.count
        inner = None if whole else values["inner"]
        common = Options(noise=run.options.noise, crs=run.crs)
        with silently():
            prepared, reference = Prepared(cloud, common), Reference.of(cloud, common, inner)
            results = in_parallel(
                lambda method: reduce_prepared(
                    prepared, replace(common, method=method, count=count)
                ),
                BLIND.values(),
            )
            close, own = run.samples.by_name["close"]
            close_up = {
                title: _thinned(
                    close, replace(common, method=result.method), result.spacing, result.percent
                )
                for title, result in zip(BLIND, results)
            }

        def measured(mask: np.ndarray) -> Statistics:
            return reference.compare(mask, None if inner is None else mask & inner).statistics

        statistics = {OURS: run.statistics if whole else measured(values["kept"])}
        statistics |= {title: measured(result.mask) for title, result in zip(BLIND, results)}
        return Baselines(statistics, 0 if whole else len(cloud), {OURS: own["kept"], **close_up})

    def _better_kept(self, names: Mapping[int, str]) -> list[str]:
        """The classes of which the reduction keeps most points, and far more than any
        blind method.
        """
        ours, *theirs = (statistics.classes for statistics in self.statistics.values())
        return [
            class_name(int(code), names)
            for code, (kept, total) in ours.items()
            if 2 * kept > total >= _TELLING
            and all(kept > _FAR_MORE * its[code][0] for its in theirs)
        ]

    def columns(self, run: Run) -> list[str]:
        """The measures to compare. At the rim of a sample, the largest error says nothing."""
        has_largest = run.is_terrain and not self.sampled
        return [c for c in COMPARED if run.is_about(c) and (c != "tin_max" or has_largest)]

    def _matches(self, run: Run) -> Iterator[_Match]:
        ours = self.statistics[OURS].columns()
        for column in filter(self.columns(run).__contains__, _JUDGED):
            theirs = {title: self.statistics[title].columns().get(column) for title in BLIND}
            best, least = min(theirs.items(), key=lambda pair: pair[1] or math.inf)
            if (own := ours.get(column)) is not None and least:
                yield _Match(column, own, best, least)

    def advice(self, run: Run) -> list[str]:
        """What to try where the reduction clearly loses.

        That goes to the terminal, not the page.
        """
        said = []
        for match in self._matches(run):
            if match.own > _WORTH_ANOTHER_RUN * match.its:
                option, value = _JUDGED[match.column][1]
                if getattr(run.options, option) == value:
                    option, value = "method", BLIND[match.rival]
                said.append(f"{match.lost(run)} If that matters, try {setting(option, value)}.")
        return said

    def verdict(self, run: Run) -> list[str]:
        """Where the choice wins, and where it loses."""
        matches = list(self._matches(run))
        wins = [_JUDGED[match.column][0] for match in matches if match.own * _LEVEL < match.its]
        losses = [match.lost(run) for match in matches if match.own > _LEVEL * match.its]
        said = [f"This reduction does better than all three for {listed(wins)}."] if wins else []
        if classes := self._better_kept(run.config.report.class_names):
            said.append(f"It keeps far more of these than any of them: {listed(classes)}.")
        return said + losses or ["This reduction is level with the best of the three."]


def _thinned(cloud: Cloud, options: Options, spacing: float | None, percent: float) -> np.ndarray:
    """Thin the close-up with the `spacing`, or else the `percent`, that the whole sample got."""
    criterion = replace(options, spacing=spacing) if spacing else replace(options, percent=percent)
    return reduce_cloud(cloud, criterion).mask
