"""The first step for a part: sum it up, and set its edge and a sample of it aside.

The steps that agree on a grid, tune a method or rank a neighbour then need not read the part again.
"""

from dataclasses import dataclass

import numpy as np

from pdal_optd.cloud import ATTRIBUTES, Cloud
from pdal_optd.errors import DataError
from pdal_optd.kernels.footprint import box_without_strays
from pdal_optd.methods.strips.direction_and_width import automatic_axis
from pdal_optd.metrics.reference import measured_points
from pdal_optd.options import Options
from pdal_optd.parts.store import Arrays, prefixed
from pdal_optd.parts.windows import Windows
from pdal_optd.preparation.area_check import Overlap
from pdal_optd.preparation.participants import classes_of
from pdal_optd.preparation.prepared import Prepared

MARGIN = 96  # in point spacings: how much of its surroundings a part is ranked with
_SAMPLED_POINTS, _LEAST_SAMPLED_SHARE = 300_000, 1 / 16


@dataclass(frozen=True)
class Bounds:
    """Where a part lies, in the file's coordinates. A box is its low and its high corner."""

    extent: np.ndarray  # (2, 3): the box around all of its points
    box: np.ndarray  # (2, 3): the same without strays
    margin: np.ndarray  # (2,): how far beyond that box it takes in its neighbours, along X and Y

    @property
    def with_margin(self) -> np.ndarray:
        """(2, 2): the box in plan within which its ranking sees the neighbours' points."""
        return self.box[:, :2] + np.outer([-1, 1], self.margin)


@dataclass(frozen=True)
class Extreme:
    """The lowest or the highest point of a part."""

    part: str
    row: int
    z: float


@dataclass(frozen=True)
class PartSummary:
    crs: str | None
    size: int  # the number of points that a percentage is taken of
    active: int  # those of them that are not noise
    spacing: float
    area: float
    axis: str  # along which its own strips would run
    extremes: list[Extreme]  # none without active points
    classes: list[int]
    attributes: list[str]  # of colour and intensity, those that vary
    sampled_share: float  # the share of its points that are in its stored sample
    bounds: Bounds | None  # None without points
    overlap: Overlap


def scan(name: str, cloud: Cloud, options: Options) -> tuple[PartSummary, Arrays]:
    """The arrays are in three groups: the clouds `edge` and `sample`, and the sample's
    `windows`.
    """
    if cloud.is_earth_centred(options.crs):
        raise DataError(
            "A survey's tiles cannot be earth-centred. Project them, for instance with "
            "filters.reprojection in before."
        )
    prepared = Prepared(cloud, options, whole=False)
    overview, points = prepared.overview, prepared.participants.points
    measured = measured_points(cloud, options).points
    footprint, rows = overview.footprint, measured.rows()
    share = min(max(_SAMPLED_POINTS / max(len(rows), 1), _LEAST_SAMPLED_SHARE), 1)
    windows = Windows.of(cloud, rows, share, name)
    bounds, edge = None, rows[:0]
    if len(rows):
        extent = measured.extent()
        box = box_without_strays(cloud.coordinates(rows[:: len(rows) // 100_000 + 1]), extent)
        margin = MARGIN * footprint.spacing / points.unit[:2] * bool(overview.extremes)
        bounds = Bounds(np.array([extent.low, extent.high]), box, margin)
        edge = rows[~cloud.inside(box[0, :2] + margin, box[1, :2] - margin)[rows]]
    summary = PartSummary(
        crs=cloud.crs,
        size=overview.size,
        active=points.active_count(),
        spacing=footprint.spacing,
        area=footprint.area,
        axis=automatic_axis(footprint),
        extremes=[Extreme(name, row, cloud.coordinates([row])[2, 0]) for row in overview.extremes],
        classes=sorted(
            classes_of(cloud.classes if not options.only_area else cloud.take(rows).classes)
        ),
        attributes=cloud.varying(*ATTRIBUTES),
        sampled_share=share,
        bounds=bounds,
        overlap=prepared.participants.overlap,
    )
    arrays = prefixed("edge", cloud.take(edge).as_arrays()) | prefixed("windows", windows._asdict())
    return summary, arrays | prefixed("sample", cloud.take(windows.rows).as_arrays())
