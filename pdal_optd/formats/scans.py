"""What E57 and PTX share: several scans, each in its scanner's frame and with a pose."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import ColumnSource
from pdal_optd.formats.interface import Columns
from pdal_optd.support.ranges import (
    COLOURS,
    EIGHT_BITS,
    FRACTIONS,
    SIXTEEN_BITS,
    Ranges,
    are_whole,
    as_fractions,
    colour_in_sixteen_bits,
    ranges_of,
)


@dataclass(frozen=True)
class Scan:
    """One station's points in the scanner's own frame, and the pose that places them."""

    columns: Columns  # of the valid returns
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    translation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    ranges: Ranges = field(default_factory=dict)
    start_time: float | None = None  # in seconds of GPS time; its time stamps count from here

    def __len__(self) -> int:
        return len(self.columns["X"])

    def placed(self) -> Columns:
        """The columns with X, Y and Z in the file's common frame."""
        x, y, z = (self.columns[axis] for axis in "XYZ")
        with np.errstate(all="ignore"):
            return self.columns | {
                axis: row[0] * x + row[1] * y + row[2] * z + shift
                for axis, row, shift in zip("XYZ", self.rotation, self.translation)
            }

    def in_own_frame(self, placed: Columns) -> Columns:
        """The reverse of `placed`, for a rotation that neither stretches nor shears."""
        if "X" not in placed:
            return placed
        offsets = np.stack([placed[axis] for axis in "XYZ"]) - self.translation[:, None]
        with np.errstate(all="ignore"):
            return placed | dict(zip("XYZ", self.rotation.T @ offsets))


def _common_ranges(scans: list[Scan]) -> Ranges:
    """One range for all scans: their own where they agree, and else one that loses little."""
    colours = {scan.ranges[name] for scan in scans for name in COLOURS if name in scan.columns}
    intensities = {scan.ranges["Intensity"] for scan in scans if "Intensity" in scan.columns}
    common = {}
    if intensities:
        common["Intensity"] = intensities.pop() if len(intensities) == 1 else FRACTIONS
    if colours:
        # Programs could not tell another range, such as 12 bits, from a PLY or a text file.
        can_stay = colours in ({EIGHT_BITS}, {FRACTIONS})
        common |= dict.fromkeys(COLOURS, colours.pop() if can_stay else SIXTEEN_BITS)
    return common


def _in_ranges(scan: Scan, common: Ranges) -> Columns:
    columns = scan.placed()
    for name in common.keys() & columns.keys():
        if scan.ranges[name] != common[name]:
            convert = colour_in_sixteen_bits if name in COLOURS else as_fractions
            columns[name] = convert(columns[name], scan.ranges[name])
        elif name in COLOURS and common[name] == EIGHT_BITS and are_whole(columns[name]):
            columns[name] = np.nan_to_num(columns[name]).clip(0, 255).astype(np.uint8)
    return columns


class ScanSource(ColumnSource):
    """A file of scans, as one cloud. Each point's scan is numbered in PointSourceId."""

    def __init__(self, path: Path, scans: list[Scan], crs: str | None = None) -> None:
        super().__init__(path)
        scans = scans or [Scan({axis: np.empty(0) for axis in "XYZ"})]
        undeclared = [{n: v for n, v in s.columns.items() if n not in s.ranges} for s in scans]
        told = ranges_of(*undeclared)
        self.scans = [replace(scan, ranges=told | scan.ranges) for scan in scans]
        self.ranges = _common_ranges(list(filter(len, self.scans)) or self.scans)
        self._crs = crs

    def read(self) -> tuple[Columns, str | None]:
        """All scans' columns, joined. A column that only some have is 0 in the others."""
        parts = [_in_ranges(scan, self.ranges if len(scan) else {}) for scan in self.scans]
        parts = [part for part in parts if len(part["X"])] or parts
        kinds = {name: values.dtype for part in parts for name, values in part.items()}
        columns = {
            name: np.concatenate([part.get(name, np.zeros(len(part["X"]), kind)) for part in parts])
            for name, kind in kinds.items()
        }
        if len(self.scans) > 1:
            numbers = np.arange(1, len(self.scans) + 1, dtype=np.uint16)
            columns["PointSourceId"] = np.repeat(numbers, list(map(len, self.scans)))
        return columns, self._crs

    def per_scan(self, values: np.ndarray) -> list[np.ndarray]:
        """Split an array that has a value for each point of the whole file."""
        return np.split(values, np.cumsum(list(map(len, self.scans)))[:-1])
