"""`TinSurface`, and what its writers share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdal_optd.crs.units import metres_per_unit

_ROWS_AT_ONCE = 1 << 15
# The units that CAD programs know, in metres.
_UNITS = {"metre": 1.0, "foot": 0.3048, "US survey foot": 1200 / 3937}


@dataclass(frozen=True)
class TinSurface:
    """A triangulated irregular network, in a map's coordinates."""

    xyz: np.ndarray  # (3, vertex): east, north and height, all in one unit
    triangles: np.ndarray  # (triangle, 3): the corners, anticlockwise from above
    decimals: tuple[int | None, ...]  # per axis, as the input had them; None for all digits
    crs: str | None
    break_lines: tuple[np.ndarray, ...] = ()  # each one's vertices, in order

    @property
    def unit(self) -> str | None:
        """One of _UNITS; None if the CRS has another unit, or none."""
        size = metres_per_unit(self.crs) or 0
        return next((n for n, own in _UNITS.items() if math.isclose(size, own, rel_tol=1e-7)), None)

    def number_formats(self) -> list[bytes]:
        """For each axis, the pattern that writes a coordinate with the % operator."""
        return [b"%r" if places is None else b"%%.%df" % places for places in self.decimals]


def batches(table: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of a table's rows, so that their text is never in memory all at once."""
    return (table[start : start + _ROWS_AT_ONCE] for start in range(0, len(table), _ROWS_AT_ONCE))


def as_text(pattern: bytes, rows: np.ndarray) -> bytes:
    """The `pattern` once for each row, filled with that row's values."""
    return pattern * len(rows) % tuple(rows.ravel().tolist())
