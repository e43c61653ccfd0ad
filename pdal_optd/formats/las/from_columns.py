"""Turn plain columns into LAS records and a header, for output from any other format."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np

from pdal_optd.crs.units import same_crs, stored_wkt, usable_crs
from pdal_optd.errors import warn
from pdal_optd.formats.columns import LAS_NAMES, MOST_DECIMALS, decimals_of, plain_names, renamed
from pdal_optd.formats.interface import Columns
from pdal_optd.formats.las.dimensions import DEGREES_PER_STEP
from pdal_optd.formats.las.extra_bytes import EXTRA_BYTES, TYPES, extras_of, with_extras
from pdal_optd.formats.las.header import DATES_FLAG, SIZES, WITH_COLOUR, WKT_FLAG, Header, Record
from pdal_optd.support.ranges import (
    COLOURS,
    SIXTEEN_BITS,
    Range,
    Ranges,
    are_whole,
    colour_in_sixteen_bits,
    in_sixteen_bits,
    span_of,
)
from pdal_optd.version import __version__

_FLAGS = ("Synthetic", "KeyPoint", "Withheld", "Overlap")
_PROJECTION = "LASF_Projection"
_WKT, _GEOTIFF_KEYS = (_PROJECTION, 2112), (_PROJECTION, 34735)
_PROJJSON = ("PDAL", 4225)  # its own record of the CRS, which it prefers to the WKT
_LONGEST_NAME = 28  # of the 32 bytes, some are left for a number that tells two apart
_LEGACY_OVERLAP = 12
_GPS_WEEK = Range(0, 7 * 24 * 3600)  # in seconds


def scale_and_offset(values: np.ndarray, axis: str) -> tuple[float, float]:
    """The coarsest decimal scale that loses no digit, as far as 32 bits reach."""
    if not len(values):
        return 0.001, 0.0
    needed = decimals_of(values)
    values = values.astype(float)
    middle = (values.min() + values.max()) / 2
    for decimals in range(MOST_DECIMALS if needed is None else needed, -16, -1):
        offset = float(np.round(middle, max(decimals - 6, 0)))
        if max(values.max() - offset, offset - values.min()) * 10.0**decimals < 2**31 - 1:
            break
    rounded = np.round(values, decimals)
    exact = decimals == needed or np.array_equal(rounded.astype(np.float32), values)
    if not exact:
        warn(
            f"{axis} has more digits than LAS can hold, and is rounded to {10.0**-decimals:g}. "
            "Text output keeps them all."
        )
    return float(f"1e{-decimals}"), offset


def on_the_grid(values: np.ndarray, scale: float, offset: float) -> bool:
    """Whether this scale and offset can hold the values exactly."""
    steps = (values - offset) / scale
    return bool(np.all((abs(steps - np.rint(steps)) < 0.01) & (abs(steps) < 2**31)))


def point_format_for(columns: Columns) -> int:
    return 8 if "Infrared" in columns else 7 if columns.keys() & COLOURS else 6


def _with_separate_flags(columns: Columns) -> Columns:
    columns = dict(columns)
    flags = columns.pop("ClassFlags", None)
    if flags is not None:
        columns |= {name: flags.astype(np.uint8) >> bit & 1 for bit, name in enumerate(_FLAGS)}
    return columns


def _in_format(columns: Columns, header: Header) -> tuple[Columns, Columns]:
    """Split the columns into those that standard dimensions can hold, and the others.

    The first are under laspy's names.
    """
    standard, others = {}, {}
    dimensions = {dimension.name: dimension for dimension in header.point_format.dimensions}
    for name, values in columns.items():
        las = LAS_NAMES.get(name, name if header.point_format.has_waveform_packet else "")
        stored = np.rint(values / DEGREES_PER_STEP) if las == "scan_angle" else values
        if las == "scan_angle" and las not in dimensions:
            las, stored = "scan_angle_rank", values
        known = dimensions.get(las)
        if known is not None and (
            known.kind == laspy.DimensionKind.FloatingPoint
            or np.all((stored == np.rint(stored)) & (stored >= known.min) & (stored <= known.max))
        ):
            standard[las] = stored
        elif name not in ("X", "Y", "Z") and (name not in LAS_NAMES or values.any()):
            others[name] = values
    return standard, others


def in_las_ranges(target: Path, columns: Columns, ranges: Ranges) -> Columns:
    """The columns with colour and intensity in 16 bits. Values that this rounds are also kept."""
    scaled, originals = {}, {}
    for name in [name for name in ranges if name in columns]:
        values, own = columns[name], ranges[name]
        convert = colour_in_sixteen_bits if name in COLOURS else in_sixteen_bits
        scaled[name] = convert(values, own)
        if name in COLOURS:
            is_exact = are_whole(values) and SIXTEEN_BITS.holds(span_of([values]))
        else:
            is_exact = np.array_equal(scaled[name], values)
        if not is_exact:
            originals[f"Original{name}"] = values
    if originals:
        names = ", ".join(name.removeprefix("Original") for name in originals)
        warn(
            f"{target} holds {names} as whole numbers up to 65,535, so it is scaled. "
            f"The exact values are in {', '.join(originals)}."
        )
    return columns | scaled | originals


def with_kind_of_time(header: Header, columns: Columns, has_dates: bool) -> Header:
    """The header with its flag for GPS times that are dates, as any beyond a week must be."""
    if "GpsTime" in columns and (has_dates or not _GPS_WEEK.holds(span_of([columns["GpsTime"]]))):
        return header.with_fields(encoding=header["encoding"] | DATES_FLAG)
    return header


def _new_header(point_format: int) -> Header:
    today = time.gmtime()
    return Header(b"LASF".ljust(24, b"\0") + b"\1\4".ljust(SIZES[4] - 24, b"\0")).with_fields(
        system=b"OTHER",
        software=f"pdal-optd {__version__}".encode(),
        created=(today.tm_yday, today.tm_year),
        format=point_format,
        encoding=WKT_FLAG,
    )


def _with_crs(header: Header, crs: str | None) -> Header:
    header = _without(header, lambda kind: kind[0] in (_PROJECTION, "liblas") or kind == _PROJJSON)
    if (parsed := usable_crs(crs)) is None:
        return header
    wkt = stored_wkt(parsed).encode() + b"\0"
    header = header.in_version(max(header["minor"], 4))
    record = Record.new(_WKT, "Coordinate system", wkt)
    return replace(
        header.with_fields(encoding=header["encoding"] | WKT_FLAG), vlrs=(*header.vlrs, record)
    )


def with_crs_as_wkt(header: Header, crs: str | None, target: Path) -> Header:
    """The header as the point formats from 6 on need it. `crs` is its own, if it has one."""
    has_keys = header.records_of_kind(_GEOTIFF_KEYS)
    as_wkt = _without(header, lambda kind: kind[0] == _PROJECTION and kind[1] >= _GEOTIFF_KEYS[1])
    as_wkt = as_wkt.with_fields(encoding=header["encoding"] | WKT_FLAG)
    if as_wkt.crs == crs and as_wkt.records_of_kind(_WKT):
        return as_wkt
    if has_keys and (usable_crs(crs) is None or '["unknown' in str(crs)[:20]):
        warn(
            f"{target} must have its CRS as WKT, and the input's GeoTIFF keys name none that is "
            f"known. Check the output's CRS."
        )
    return _with_crs(as_wkt, crs)


def _without(header: Header, unwanted: Callable[[tuple[str, int]], bool]) -> Header:
    vlrs, evlrs = (
        tuple(r for r in records if not unwanted(r.kind)) for records in (header.vlrs, header.evlrs)
    )
    return replace(header, vlrs=vlrs, evlrs=evlrs)


def _header_for(
    columns: Columns, crs: str | None, like: Header | None, its_crs: str | None
) -> Header:
    """A header for the columns: as much of `like` as still fits them, and else LAS 1.4.

    `its_crs` is the CRS that `like` has.
    """
    header = _new_header(point_format_for(columns))
    if like is not None:
        header = _without(like, lambda kind: kind == EXTRA_BYTES)
        if "Red" in columns and header.format_id in WITH_COLOUR and columns["Red"].any():
            header = header.with_colour().in_version(max(header["minor"], 2))
        if _in_format(columns, header)[1].keys() & LAS_NAMES.keys():
            used = {name: values for name, values in columns.items() if values.any()}
            header = header.in_version(max(header["minor"], 4)).with_fields(
                format=point_format_for(used)
            )
            its_crs = None  # the newer point formats must have the CRS as WKT
    if not same_crs(crs, its_crs):
        header = _with_crs(header, crs)
    grids = [
        (like.scales[n], like.offsets[n])
        if like is not None and on_the_grid(columns[axis], like.scales[n], like.offsets[n])
        else scale_and_offset(columns[axis], axis)
        for n, axis in enumerate("XYZ")
    ]
    scales, offsets = zip(*grids)
    return header.with_fields(
        scales=scales, offsets=offsets, record_length=header.point_format.size
    )


def records_of(
    target: Path,
    columns: Columns,
    crs: str | None,
    like: Header | None = None,
    its_crs: str | None = None,
) -> tuple[np.ndarray, Header]:
    """The records and their header.

    A column that fits no standard dimension becomes an extra one.
    """
    columns = _with_separate_flags(columns)
    if like is not None and like.format_id < 6 and {"Overlap", "Classification"} <= columns.keys():
        overlap = columns.pop("Overlap") != 0  # newer PDAL reads class 12 as this flag
        columns["Classification"] = np.where(overlap, _LEGACY_OVERLAP, columns["Classification"])
    header = _header_for(columns, crs, like, its_crs)
    standard, others = _in_format(columns, header)
    taken = [*header.point_format.dimension_names, *LAS_NAMES]
    others = renamed(target, others, plain_names(others, taken, _LONGEST_NAME))
    if others:
        kinds = {name: values.dtype.newbyteorder("=") for name, values in others.items()}
        header = with_extras(
            header, {n: kind if kind in TYPES else TYPES[-1] for n, kind in kinds.items()}
        )

    records = np.zeros(len(columns["X"]), header.dtype)
    for axis, scale, offset in zip("XYZ", header.scales, header.offsets):
        steps = (columns[axis].astype(float) - offset) / scale
        records[axis] = np.trunc(steps + np.copysign(0.5, steps))  # halves go as in PDAL
    first = np.ones(len(records), np.uint8)
    for name, values in ({"return_number": first, "number_of_returns": first} | standard).items():
        kind = header.point_format.dimension_by_name(name).dtype or np.uint8
        header.standard(records)[name] = values.astype(kind)
    for extra, values in zip(extras_of(header), others.values()):
        extra.stored(records)[:, 0] = values
    return records, header
