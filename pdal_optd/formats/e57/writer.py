"""Write the points of any other format as E57, with coordinates as doubles."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from pdal_optd.crs.units import is_geographic, metres_per_unit, unit_factors
from pdal_optd.errors import warn
from pdal_optd.formats.columns import plain_names, renamed
from pdal_optd.formats.e57.library import (
    BATCH_POINTS,
    EXTENSIONS,
    FIELDS,
    INTEGER_FIELDS,
    LIMITS,
    WRITER,
    field_name,
    new_guid,
    new_node,
    new_points,
    write_batches,
    writing,
)
from pdal_optd.formats.e57.pulses import with_e57_pulses
from pdal_optd.formats.fields import as_doubles
from pdal_optd.formats.interface import Columns, Output, Source
from pdal_optd.formats.scans import Scan, ScanSource
from pdal_optd.kernels.threads import chunks
from pdal_optd.support.ranges import FRACTIONS, Range, are_whole, span_of
from pdal_optd.version import __version__


def field_for(image: Any, values: np.ndarray, limits: Range | None = None) -> Any:
    """The node that describes a field with these values."""
    if values.dtype.kind != "f":
        low, high = map(int, limits or span_of([values]))
        return libe57.IntegerNode(image, low, low, max(high, low + 1))
    if values.dtype == np.float32:
        return libe57.FloatNode(
            image, 0.0, libe57.E57_SINGLE, libe57.E57_FLOAT_MIN, libe57.E57_FLOAT_MAX
        )
    return libe57.FloatNode(image, 0.0, libe57.E57_DOUBLE)


def pose_of(scan: Scan) -> dict[str, Any]:
    x, y, z, w = Rotation.from_matrix(scan.rotation).as_quat().tolist()
    return {
        "rotation": {"w": w, "x": x, "y": y, "z": z},
        "translation": dict(zip("xyz", scan.translation.tolist())),
    }


def bounds_of(columns: Columns) -> dict[str, float]:
    return {
        axis.lower() + end: value
        for axis in "XYZ"
        for end, value in zip(("Minimum", "Maximum"), span_of([columns[axis]]))
    }


def _limits(values: np.ndarray, own: Range) -> Range:
    """The range `own`, widened to hold any stray value, which libE57 would refuse."""
    span, number = span_of([values]), float if values.dtype.kind == "f" else int
    return Range(number(min(own.low, span.low)), number(max(own.high, span.high)))


def _add_scan(image: Any, scans: Any, scan: Scan) -> None:
    limits = {n: _limits(v, scan.ranges[n]) for n, v in scan.columns.items() if n in scan.ranges}
    fields = {field_name(n): field_for(image, v, limits.get(n)) for n, v in scan.columns.items()}
    content: dict[str, Any] = {
        "guid": new_guid(),
        "name": f"Scan {len(scans) + 1}",
        "pose": pose_of(scan),
        "cartesianBounds": bounds_of(scan.columns),
        "points": (points := new_points(image, fields)),
    }
    for name, ends in limits.items():
        names = (f"{FIELDS[name]}Minimum", f"{FIELDS[name]}Maximum")
        content.setdefault(LIMITS[name], {}).update(zip(names, ends))
    if scan.start_time is not None:
        start = {"dateTimeValue": scan.start_time, "isAtomicClockReferenced": 0}
        content["acquisitionStart"] = start
    scans.append(new_node(image, content))
    batches = (
        {field_name(name): values[batch] for name, values in scan.columns.items()}
        for batch in chunks(len(scan), BATCH_POINTS)
    )
    write_batches(image, points, batches)


def _fit_32_bits(values: np.ndarray) -> bool:
    return not np.isinf(values).any() and Range(-(2**31), 2**31 - 1).holds(span_of([values]))


def _fit_for_e57(target: Path, scan: Scan, has_dates: bool) -> Scan:
    """The scan with names and types that E57 can store."""
    columns = {n: values for n, values in scan.columns.items() if n in FIELDS or values.any()}
    columns, start_time = with_e57_pulses(renamed(target, columns, plain_names(columns)), has_dates)
    for name, values in columns.items():
        is_scaled = name in scan.ranges and scan.ranges[name] != FRACTIONS
        if (is_scaled or name in INTEGER_FIELDS) and are_whole(values) and _fit_32_bits(values):
            columns[name] = np.nan_to_num(values).astype(np.int32)
        elif values.itemsize == 8 or name in ("X", "Y", "Z"):
            columns[name] = as_doubles(target, name, values)
    return replace(scan, columns=columns, start_time=start_time)


def _with_rigid_pose(scan: Scan) -> Scan:
    """The scan with an exact rotation, the only kind that E57 stores.

    A pose of few digits is not one. The station stays, with the nearest rotation (by SVD), and the
    points take up the difference.
    """
    left, _, right = np.linalg.svd(scan.rotation)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))  # a rotation does not mirror
    if abs(left @ right - scan.rotation).max() < 1e-12:
        return scan
    rigid = replace(scan, rotation=left @ right)
    return replace(rigid, columns=rigid.in_own_frame(scan.placed()))


def scans_to_write(source: Source, output: Output) -> Iterator[tuple[Scan, np.ndarray, Columns]]:
    """Each scan of a source of scans, which of its points are written, and their new values."""
    original = source.unchanged
    assert isinstance(original, ScanSource)
    written = source.cloud.usable() if output.mark else output.mask
    changes = source.changes() | output.mark_column()
    split = {name: original.per_scan(values) for name, values in changes.items()}
    for number, (scan, rows) in enumerate(zip(original.scans, original.per_scan(written))):
        scan = _with_rigid_pose(scan)
        yield scan, rows, scan.in_own_frame({n: parts[number][rows] for n, parts in split.items()})


def _warn_unless_metres(target: Path, crs: str | None) -> None:
    in_metres = metres_per_unit(crs) in (None, 1) and unit_factors(crs, 0) == (1, 1, 1)
    if not in_metres:
        unit = "degrees" if is_geographic(crs) else "feet, or another unit"
        warn(
            f"{target}: E57 is in metres by its standard, but these coordinates are in {unit}. "
            "They are unchanged, so other programs will show them at the wrong scale. "
            "Write LAS, or reproject to metres first, as with PDAL's filters.reprojection."
        )


def write_source(source: Source, output: Output) -> None:
    if isinstance(source.unchanged, ScanSource):
        scans = [
            replace(scan, columns={n: v[rows] for n, v in scan.columns.items()} | changes)
            for scan, rows, changes in scans_to_write(source, output)
        ]
    else:
        scans = [Scan(source.columns_for(output), ranges=source.ranges)]
    crs = source.named_crs or output.named_crs
    with writing(output.path, EXTENSIONS) as image:
        content = {
            "formatName": "ASTM E57 3D Imaging Data File",
            "guid": new_guid(),
            "versionMajor": libe57.E57_FORMAT_MAJOR,
            "versionMinor": libe57.E57_FORMAT_MINOR,
            "e57LibraryVersion": f"{WRITER} {__version__}",
            "coordinateMetadata": crs or "",
            "data3D": libe57.VectorNode(image, True),
            "images2D": libe57.VectorNode(image, True),
        }
        for name, value in content.items():
            image.root().set(name, new_node(image, value))
        for scan in filter(len, scans):
            _add_scan(image, content["data3D"], _fit_for_e57(output.path, scan, source.has_dates))
    _warn_unless_metres(output.path, output.crs or crs)
    if isinstance(source.origin, ScanSource):
        warn(
            f"PDAL's stages know no scans, so {output.path} is one scan, "
            "without the stations and what the input says of them."
        )
