"""Convert between LAS records and plain columns under PDAL's names."""

import re
from typing import Any

import laspy
import numpy as np

from pdal_optd.cloud import flags_in_class
from pdal_optd.crs.units import usable_crs
from pdal_optd.errors import warn
from pdal_optd.formats.columns import MOST_DECIMALS, Columns, decimals_of

LAS_NAMES = {
    "Intensity": "intensity",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "ScanDirectionFlag": "scan_direction_flag",
    "EdgeOfFlightLine": "edge_of_flight_line",
    "Classification": "classification",
    "Synthetic": "synthetic",
    "KeyPoint": "key_point",
    "Withheld": "withheld",
    "Overlap": "overlap",
    "ScanChannel": "scanner_channel",
    "ScanAngleRank": "scan_angle",
    "UserData": "user_data",
    "PointSourceId": "point_source_id",
    "GpsTime": "gps_time",
    "Red": "red",
    "Green": "green",
    "Blue": "blue",
    "Infrared": "nir",
}
_FLAGS = ("Synthetic", "KeyPoint", "Withheld", "Overlap")
_DEGREES_PER_STEP = 0.006


def scale_and_offset(values: np.ndarray, axis: str) -> tuple[float, float]:
    """The coarsest decimal scale that loses no digit, as far as 32 bits reach."""
    if not len(values):
        return 0.001, 0.0
    needed = decimals_of(values)
    middle = (values.min() + values.max()) / 2
    for decimals in range(MOST_DECIMALS if needed is None else needed, -16, -1):
        offset = float(np.round(middle, max(decimals - 6, 0)))
        if max(values.max() - offset, offset - values.min()) * 10.0**decimals < 2**31 - 1:
            break
    rounded = np.round(values, decimals)
    if decimals != needed and not np.array_equal(rounded.astype(np.float32), values):
        warn(
            f"{axis} has more digits than LAS can hold, and is rounded to {10.0**-decimals:g}. "
            "Text output keeps them all."
        )
    return float(f"1e{-decimals}"), offset


def columns_of(records: np.ndarray, header: Any) -> Columns:
    points = laspy.ScaleAwarePointRecord(
        records, header.point_format, header.scales, header.offsets
    )
    columns = {axis: np.asarray(points[axis.lower()]) for axis in "XYZ"}
    names = {las: name for name, las in LAS_NAMES.items()} | {"scan_angle_rank": "ScanAngleRank"}
    for las in list(header.point_format.dimension_names)[3:]:
        values, name = np.asarray(points[las]), names.get(las, las)
        values = values * _DEGREES_PER_STEP if las == "scan_angle" else values
        name += "_extra" * (name in columns)
        if values.ndim > 1:
            columns |= {f"{name}{n}": part for n, part in enumerate(values.T)}
        else:
            columns[name] = values
    return columns


def _with_separate_flags(columns: Columns) -> Columns:
    columns = dict(columns)
    flags = columns.pop("ClassFlags", None)
    if flags_in_class(columns) and flags is None:
        classes = columns["Classification"].astype(np.uint8)
        flags, columns["Classification"] = classes >> 5, classes & 31
    if flags is not None:
        columns |= {name: flags.astype(np.uint8) >> bit & 1 for bit, name in enumerate(_FLAGS)}
    return columns


def _fits(values: np.ndarray, dimension: Any) -> bool:
    whole = (values == np.rint(values)) & (values >= dimension.min) & (values <= dimension.max)
    return dimension.kind == laspy.DimensionKind.FloatingPoint or bool(whole.all())


def point_format_for(columns: Columns) -> int:
    return 8 if "Infrared" in columns else 7 if "Red" in columns else 6


def records_of(columns: Columns, crs: str | None) -> tuple[np.ndarray, Any]:
    """As LAS 1.4. A column that no standard dimension can hold becomes an extra one."""
    columns = _with_separate_flags(columns)
    header = laspy.LasHeader(version="1.4", point_format=point_format_for(columns))
    header.global_encoding.wkt = True
    if (parsed := usable_crs(crs)) is not None:
        header.vlrs.append(
            laspy.vlrs.known.WktCoordinateSystemVlr(parsed.to_wkt("WKT1_GDAL") or parsed.to_wkt())
        )
    header.scales, header.offsets = np.array(
        [scale_and_offset(columns[axis], axis) for axis in "XYZ"]
    ).T
    stored = {"return_number": np.ones(len(columns["X"]), np.uint8)}
    stored["number_of_returns"] = stored["return_number"]
    for name, values in columns.items():
        las = LAS_NAMES.get(name)
        scaled = np.rint(values / _DEGREES_PER_STEP) if las == "scan_angle" else values
        if name in ("X", "Y", "Z"):
            axis = "XYZ".index(name)
            stored[name] = np.rint((values - header.offsets[axis]) / header.scales[axis])
        elif las in header.point_format.dimension_names and _fits(
            scaled, header.point_format.dimension_by_name(las or "")
        ):
            stored[las or ""] = scaled
        else:
            extra = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:24] or "column"
            while extra.lower() in map(str.lower, header.point_format.dimension_names):
                extra += "_"
            header.add_extra_dim(laspy.ExtraBytesParams(extra, values.dtype))
            stored[extra] = values
    points = laspy.PackedPointRecord.zeros(len(columns["X"]), header.point_format)
    for name, values in stored.items():
        points[name] = values.astype(header.point_format.dimension_by_name(name).dtype or np.uint8)
    return points.array, header
