"""What all parts must agree on before any is ranked: units, neighbours, extremes and spacing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from pdal_optd.core.settings import check_lengths
from pdal_optd.crs.units import one_crs, unit_factors
from pdal_optd.kernels.points import ORIGIN
from pdal_optd.methods.strips.direction_and_width import automatic_axis, round_width
from pdal_optd.options import Options
from pdal_optd.parts.scan import Bounds, Extreme, PartSummary
from pdal_optd.preparation.crs_check import check_lengths_in_plan
from pdal_optd.preparation.overview import Overview, with_count
from pdal_optd.preparation.participants import warn_of_absent_attributes, warn_of_absent_classes


def _neighbours(bounds: dict[str, Bounds]) -> dict[str, list[str]]:
    """For each part, the parts within its margin, itself included, in the order of all parts."""
    parts = np.array(list(bounds))
    boxes = np.reshape([own.box[:, :2] for own in bounds.values()], (-1, 2, 2))
    reaches = {part: own.with_margin for part, own in bounds.items()}
    return {
        part: parts[((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(axis=1)].tolist()
        for part, (low, high) in reaches.items()
    }


@dataclass(frozen=True)
class Grid:
    """The whole cloud, for all candidates in which the same points take part."""

    crs: str | None
    unit: np.ndarray  # (3,): the factors that bring X, Y and Z to one unit
    box: np.ndarray  # (2, 3): the low and the high corner, without strays
    origin: np.ndarray  # (3,): from which strips and cells are counted
    bounds: dict[str, Bounds]  # of each part that has points
    neighbours: dict[str, list[str]]
    active: dict[str, int]  # per part: its points that are not noise
    extremes: list[Extreme]  # the lowest and the highest point
    size: int
    area: float
    spacing: float
    object_spacing: float  # the spacing at which objects are sought
    axis: str
    classes: list[int]
    attributes: list[str]
    sampled_share: float  # every part has at least this share of its points in its sample

    @staticmethod
    def of(
        summaries: Mapping[str, PartSummary], titles: Mapping[str, str], crs: str | None
    ) -> "Grid":
        """Put the parts' summaries together. `titles` name them in messages; `crs` is the option.

        A survey may get another tile later. So that the others then need no new ranking, the origin
        is the CRS's own, and the spacing for objects is a round figure.
        """
        each = summaries.values()
        bounds = {part: own.bounds for part, own in summaries.items() if own.bounds}
        placed = [part for part, s in summaries.items() if s.bounds or s.overlap.box is not None]
        own_crs = one_crs((titles[part], summaries[part].crs) for part in placed)
        corners = np.vstack([own.box for own in bounds.values()] or [np.zeros(3)])
        lowest, highest = ([own.extremes[end] for own in each if own.extremes] for end in (0, 1))
        active, squares = sum(s.active for s in each), sum(s.active * s.spacing**2 for s in each)
        spacing = math.sqrt(squares / active) if active else 1.0
        return Grid(
            crs=crs or own_crs,
            unit=np.array(unit_factors(crs or own_crs, float(np.median(corners[:, 1])))),
            box=np.array([corners.min(axis=0), corners.max(axis=0)]),
            origin=np.zeros(3),
            bounds=bounds,
            neighbours=_neighbours(bounds),
            active={part: own.active for part, own in summaries.items()},
            extremes=lowest
            and [min(lowest, key=attrgetter("z")), max(highest, key=attrgetter("z"))],
            size=sum(own.size for own in each),
            area=sum(own.area for own in each),
            spacing=spacing,
            object_spacing=round_width(spacing),
            axis="y" if sum(own.active for own in each if own.axis == "y") > active / 2 else "x",
            classes=sorted({code for own in each for code in own.classes}),
            attributes=sorted({name for own in each for name in own.attributes}),
            sampled_share=min((own.sampled_share for own in each), default=1),
        )

    def with_overview(self, overview: Overview) -> "Grid":
        """The grid with the figures that a reduction in memory would use.

        That is for a single file, which never gets another part.
        """
        footprint = overview.footprint
        return replace(
            self,
            origin=overview.frame[ORIGIN],
            area=footprint.area,
            spacing=footprint.spacing,
            object_spacing=footprint.spacing,
            axis=automatic_axis(footprint),
        )

    def resolved(self, options: Options) -> Options:
        """The options in the cloud's unit, after the checks that need the whole cloud."""
        warn_of_absent_classes(set(self.classes), options)
        warn_of_absent_attributes(set(self.attributes), options)
        check_lengths_in_plan(options, self.crs, self.box)
        options = with_count(options.in_units_of(self.crs), self.area, self.size)
        check_lengths(options, float(((self.box[1] - self.box[0]) * self.unit)[:2].max()))
        return options
