"""Bring the records of several LAS files to one header, or those of one to COPC's point formats.

No point moves and no value changes. What cannot be kept gets a warning, or is refused.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdal_optd.crs.units import one_crs
from pdal_optd.errors import DataError, about, warn
from pdal_optd.formats.las.common_grid import Axis, common_grid
from pdal_optd.formats.las.dimensions import DEGREES_PER_STEP
from pdal_optd.formats.las.extra_bytes import Extra, extras_of, joined_extra, with_descriptors
from pdal_optd.formats.las.from_columns import with_crs_as_wkt
from pdal_optd.formats.las.header import DATES_FLAG, SIZES, WAVEFORM_FLAGS, Header
from pdal_optd.kernels.threads import chunks, in_parallel

_TIME_OFFSET_FLAG = 64
_MAY_LACK = {"gps_time": "GPS time", "red": "colour", "nir": "near infrared"}
_MOST_LISTED = 3


@dataclass(frozen=True)
class Tile:
    """Records on their way into a file."""

    path: Path
    header: Header  # its bounds are around the records
    batches: Iterable[np.ndarray]
    is_las: bool = True  # if not, its scale and offset are our choice


def _named_extras(header: Header) -> dict[tuple[str, int], Extra]:
    """The extra dimensions, by their name and by how many before them have the same."""
    seen, named = Counter[str](), {}
    for extra in extras_of(header):
        named[extra.name, seen[extra.name]] = extra
        seen[extra.name] += 1
    return named


def _listed(tiles: Sequence[Tile]) -> str:
    more = f" and {len(tiles) - _MOST_LISTED:,} more" * (len(tiles) > _MOST_LISTED)
    return ", ".join(tile.path.name for tile in tiles[:_MOST_LISTED]) + more


def _fields(header: Header) -> set[str]:
    return set(header.dtype.names or ())


def _in_newer_format(header: Header, tiles: Sequence[Tile], target: Path) -> Header:
    """As LAS 1.4, in the first of the point formats 6, 7 and 8 that has all of the fields."""
    fields = set().union(*(_fields(tile.header) for tile in tiles))
    if waves := [tile for tile in tiles if tile.header.point_format.has_waveform_packet]:
        warn(f"{target} has no place for waveforms. Those of {_listed(waves)} are left behind.")
    if shifted := [tile for tile in tiles if tile.header["encoding"] & _TIME_OFFSET_FLAG]:
        warn(
            f"{target} is LAS 1.4, which has no place for the offset of the GPS times in "
            f"{_listed(shifted)}. The times are unchanged."
        )
    header = header.in_version(4)
    header = replace(header, block=header.block[: SIZES[4]], padding=b"").with_fields(
        format=8 if "nir" in fields else 7 if "red" in fields else 6,
        encoding=header["encoding"] & ~(WAVEFORM_FLAGS | _TIME_OFFSET_FLAG),
        waveforms_start=0,
    )
    return header


def _with_all_extras(header: Header, tiles: Sequence[Tile]) -> Header:
    joined: dict[tuple[str, int], tuple[Tile, Extra]] = {}
    for tile in tiles:
        for name, extra in _named_extras(tile.header).items():
            first, known = joined.get(name, (tile, extra))
            if (both := joined_extra(known, extra)) is None:
                raise DataError(
                    f"{first.path.name} and {tile.path.name} store the dimension {extra.name} in "
                    "different ways, and one file could not hold both exactly. Rename it in one."
                )
            joined[name] = first, both
    return with_descriptors(header, [extra for _, extra in joined.values()])


def _warn_of_differences(tiles: Sequence[Tile], target: Path) -> None:
    has = [
        {word for field, word in _MAY_LACK.items() if field in _fields(tile.header)}
        | {extra.name for extra in extras_of(tile.header)}
        for tile in tiles
    ]
    for name in sorted(set().union(*has)):
        if lacking := [tile for tile, own in zip(tiles, has) if name not in own]:
            warn(
                f"There is no {name} in {_listed(lacking)}. In {target}, it is 0 for those points."
            )
    timed = [tile for tile in tiles if "gps_time" in _fields(tile.header) and tile.is_las]
    in_weeks = [tile for tile in timed if not tile.header["encoding"] & DATES_FLAG]
    if 0 < len(in_weeks) < len(timed):
        warn(
            f"The GPS times in {_listed(in_weeks)} count within a week, and the others' from a "
            f"date. {target} has them unchanged, and calls all of them dates."
        )


def _axis_of(tile: Tile, axis: int) -> Axis:
    high, low = tile.header["bounds"][2 * axis : 2 * axis + 2]
    low, high = sorted([low, high]) if np.isfinite([low, high]).all() else (0, 0)
    return Axis(
        tile.path, tile.header.scales[axis], tile.header.offsets[axis], low, high, tile.is_las
    )


def _joint_header(tiles: Sequence[Tile], target: Path, newer: bool, crs: str | None) -> Header:
    header = tiles[0].header
    own_crs = one_crs((tile.path.name, tile.header.crs or crs) for tile in tiles)
    if newer or len({tile.header.format_id for tile in tiles}) > 1:
        header = with_crs_as_wkt(_in_newer_format(header, tiles, target), own_crs, target)
    elif sum(tile.header.claimed_count for tile in tiles) >= 2**32:
        header = header.in_version(max(header["minor"], 4))
    _warn_of_differences(tiles, target)
    grids = [
        common_grid(name, [_axis_of(t, axis) for t in tiles]) for axis, name in enumerate("XYZ")
    ]
    scales, offsets = zip(*grids)
    dates = max(tile.header["encoding"] & DATES_FLAG for tile in tiles)
    header = header.with_fields(scales=scales, offsets=offsets, encoding=header["encoding"] | dates)
    return _with_all_extras(header, tiles)


def _unpack_older_flags(old: np.ndarray, new: np.ndarray) -> None:
    """Fill the fields that the point formats from 6 on lay out otherwise than those before."""
    bits, classes = old["bit_fields"].copy(), old["raw_classification"].copy()
    return_number, number_of_returns, direction_and_edge = bits & 7, bits >> 3 & 7, bits & 192
    new["bit_fields"] = return_number | number_of_returns << 4
    new["classification_flags"] = classes >> 5 | direction_and_edge
    new["classification"] = classes & 31
    new["scan_angle"] = np.rint(old["scan_angle_rank"] / DEGREES_PER_STEP)


def _converted(records: np.ndarray, own: Header, joint: Header) -> np.ndarray:
    extras, joint_extras = _named_extras(own), _named_extras(joint)
    grids = list(zip("XYZ", own.scales, own.offsets, joint.scales, joint.offsets))
    moves = [grid for grid in grids if grid[1:3] != grid[3:]]
    if own.dtype == joint.dtype and extras == joint_extras and not moves:
        return records
    converted = np.zeros(len(records), joint.dtype)

    def fill(at: slice) -> None:
        old, new = records[at], converted[at]
        for name in _fields(own) & _fields(joint) - {"extra_bytes"}:
            new[name] = old[name]
        if own.format_id < 6 <= joint.format_id:
            _unpack_older_flags(old, new)
        for key, extra in extras.items():
            joint_extras[key].stored(new)[:] = extra.stored(old)
        for axis, scale, offset, joint_scale, joint_offset in moves:
            steps = np.rint(
                old[axis] * (scale / joint_scale) + (offset - joint_offset) / joint_scale
            )
            if abs(steps).max() >= 2**31:
                raise DataError(
                    f"Some points lie far outside the bounds in its header, in {axis}. Mend it "
                    "first: optd reduce IN OUT.laz --percent 100."
                )
            new[axis] = steps

    in_parallel(fill, chunks(len(records), 1 << 15))
    return converted


def joined(
    tiles: Sequence[Tile], target: Path, newer: bool = False, crs: str | None = None
) -> tuple[Header, Iterator[np.ndarray]]:
    """One header for all, and their records under it.

    With `newer`, the point format is 6, 7 or 8 even if they agree in another. `crs` is that of
    tiles which have none.
    """
    # An empty tile's scale and CRS are often mere defaults.
    tiles = [tile for tile in tiles if tile.header.claimed_count] or tiles[:1]
    with about(target):
        header = _joint_header(tiles, target, newer, crs)

    def batches() -> Iterator[np.ndarray]:
        for tile in tiles:
            with about(tile.path):
                yield from (_converted(records, tile.header, header) for records in tile.batches)

    return header, batches()
