"""Read PTX: per scan a header of ten lines, then a line for each cell of its grid."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.formats.columns import with_narrow_colours
from pdal_optd.formats.scans import Scan, ScanSource
from pdal_optd.support.ranges import COLOURS

_NAMES = {3: "XYZ", 4: (*"XYZ", "Intensity"), 7: (*"XYZ", "Intensity", *COLOURS)}
_BATCH_LINES = 1 << 17


def _numbers(lines: list[str], **options: object) -> np.ndarray:
    lines = [line.replace(",", ".") for line in lines]
    if not lines:
        return np.empty((0, 0))
    return np.loadtxt(lines, comments=None, ndmin=2, **options)  # type: ignore[call-overload]


def _returns(lines: Iterator[str], count: int) -> np.ndarray:
    """Read `count` cells of the grid as a table, without the empty ones at 0 0 0."""
    tables = []
    for start in range(0, count, _BATCH_LINES):
        wanted = min(_BATCH_LINES, count - start)
        if len(batch := list(islice(lines, wanted))) < wanted:
            raise DataError(f"It has fewer than the {count:,} lines it claims: it is cut short")
        hit = np.flatnonzero(_numbers(batch, usecols=(0, 1, 2)).any(axis=1))
        if len(hit):
            tables.append(_numbers([batch[row] for row in hit]))
    return np.concatenate(tables or [np.empty((0, 3))])


def _scan(first: str, lines: Iterator[str]) -> Scan:
    header = [first, *islice(lines, 9)]
    columns, rows = (int(line) for line in header[:2])
    pose = _numbers(header[6:])
    if pose.shape != (4, 4) or not np.isfinite(pose).all() or min(columns, rows) < 0:
        raise DataError("Its header is not a size, a position, three axes and a pose")
    table = _returns(lines, columns * rows)
    if table.shape[1] not in _NAMES:
        raise DataError(f"Its lines have {table.shape[1]} numbers, not 3, 4 or 7")
    named = with_narrow_colours(dict(zip(_NAMES[table.shape[1]], table.T)))
    return Scan(named, pose[:3, :3].T, pose[3, :3])


class PtxSource(ScanSource):
    def __init__(self, path: Path) -> None:
        scans: list[Scan] = []
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            lines = (line for line in iter(lambda: file.readline(1 << 16), "") if line.strip())
            try:
                for first in lines:
                    scans.append(_scan(first, lines))
            except ValueError as error:
                cause = str(error).split(";")[0].rstrip(".")[:150]
                raise DataError(f"Scan {len(scans) + 1}: {cause}. Export it again.") from None
        if not scans:
            raise DataError("It is empty. Export it again.")
        super().__init__(path, scans)
