"""Sum a part up, and set its edge and a sample aside, for the steps that need no more of it."""

from typing import Any

import numpy as np

from pdal_optd.cloud import ATTRIBUTES, Cloud
from pdal_optd.errors import DataError
from pdal_optd.kernels.footprint import box_without_strays
from pdal_optd.kernels.threads import chunks
from pdal_optd.methods.strips.direction_and_width import automatic_axis
from pdal_optd.metrics.reference import measured_points
from pdal_optd.options import Options
from pdal_optd.parts.store import Arrays, Facts
from pdal_optd.parts.windows import Windows
from pdal_optd.preparation.prepared import Prepared

MARGIN = 96  # point spacings of its surroundings, with which a part is ranked
_SAMPLED_POINTS, _LEAST_SAMPLED_SHARE = 300_000, 1 / 16


def inside(cloud: Cloud, low: Any, high: Any) -> np.ndarray:
    """In plan, and in the file's coordinates."""
    within = np.ones(len(cloud), np.bool_)
    for at in chunks(len(cloud)):
        for axis in range(2):
            values = cloud.columns[axis][at] * cloud.scale[axis] + cloud.offset[axis]
            within[at] &= (values >= low[axis]) & (values <= high[axis])
    return within


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def unprefixed(arrays: Arrays) -> Arrays:
    return {name.partition(".")[2]: values for name, values in arrays.items()}


def scan(cloud: Cloud, options: Options, first_chance: float) -> tuple[Facts, Arrays]:
    if cloud.is_earth_centred(options.crs):
        raise DataError(
            "A survey's tiles cannot be earth-centred. Project them, for instance with "
            "filters.reprojection in before."
        )
    prepared, measured = (
        Prepared(cloud, options, whole=False),
        measured_points(cloud, options).points,
    )
    footprint, points, rows = prepared.footprint, prepared.participants.points, measured.rows()
    share = min(max(_SAMPLED_POINTS / max(len(rows), 1), _LEAST_SAMPLED_SHARE), 1)
    windows = Windows.of(cloud, rows, share, first_chance)
    classes = [] if cloud.classes is None else np.flatnonzero(np.bincount(cloud.classes)).tolist()
    facts: Facts = {
        "size": prepared.participants.size,
        "active": points.active_count(),
        "spacing": footprint.spacing,
        "area": footprint.area,
        "axis": automatic_axis(footprint),
        "extremes": [[float(cloud.coordinates([row])[2, 0]), row] for row in prepared.extremes],
        "classes": classes,
        "attributes": cloud.varying(*ATTRIBUTES),
        "sampled": share,
        "box": None,
    }
    edge = rows[:0]
    if len(rows):
        extent = measured.extent()
        low, high = box_without_strays(cloud.coordinates(rows[:: len(rows) // 100_000 + 1]), extent)
        margin = MARGIN * footprint.spacing / points.unit[:2] * bool(prepared.extremes)
        edge = rows[~inside(cloud, low[:2] + margin, high[:2] - margin)[rows]]
        facts["box"] = {"low": low.tolist(), "high": high.tolist(), "margin": margin.tolist()}
        facts["extent"] = [extent.low.tolist(), extent.high.tolist()]
    facts["cloud"], arrays = cloud.take(edge).as_arrays()
    sample = cloud.take(windows.rows).as_arrays()[1]
    return facts, prefixed("edge", arrays) | prefixed("sample", sample) | prefixed(
        "windows", windows._asdict()
    )
