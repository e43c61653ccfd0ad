"""LAS records as plain columns under PDAL's names."""

import numpy as np

from pdal_optd.formats.columns import LAS_NAMES, unused
from pdal_optd.formats.interface import Columns
from pdal_optd.formats.las.extra_bytes import Extra, extras_of
from pdal_optd.formats.las.header import Header

DEGREES_PER_STEP = 0.006


def extra_columns(header: Header) -> list[tuple[str, Extra, int]]:
    """For each number in the extra bytes: a distinct name, its dimension, and its index in that."""
    standard = {"x", "y", "z"} | {
        name.lower()
        for name, las in LAS_NAMES.items()
        if las in header.point_format.dimension_names
    }
    taken, found = set(standard), []
    for extra in extras_of(header):
        stem = extra.name or "extra"
        for place in range(extra.count):
            name = stem + "_extra" * (stem.lower() in standard) + str(place) * (extra.count > 1)
            found.append((name := unused(name, taken), extra, place))
            taken.add(name.lower())
    return found


def columns_of(records: np.ndarray, header: Header) -> Columns:
    columns = {
        axis: records[axis] * scale + offset
        for axis, scale, offset in zip("XYZ", header.scales, header.offsets)
    }
    points = header.standard(records)
    names = {las: name for name, las in LAS_NAMES.items()} | {"scan_angle_rank": "ScanAngleRank"}
    for las in list(header.point_format.dimension_names)[3:]:
        values = np.asarray(points[las])
        columns[names.get(las, las)] = values * DEGREES_PER_STEP if las == "scan_angle" else values
    return columns | {
        name: extra.values(records)[:, place] for name, extra, place in extra_columns(header)
    }
