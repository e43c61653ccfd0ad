"""Read a file's coordinates in place, as the local coordinates that kernels work with.

Local coordinates are measured from an origin near the cloud, have one unit on all axes, and are
rounded to a fine decimal step. So a cloud gives the same numbers from laspy, PDAL or a text file.

A frame, shaped (5, 3), has the conversion for each axis: `round((stored * SCALE + OFFSET - ORIGIN)
* STEPS) / STEPS * UNIT`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from pdal_optd.kernels.jit import int64, kernel, uint64
from pdal_optd.kernels.threads import chunks, in_parallel

SCALE, OFFSET, ORIGIN, STEPS, UNIT = range(5)
_RUN_POINTS = 1 << 12  # so many records stay in the cache while their three axes are read
EVERY_ROW = np.empty(0, np.bool_)


@kernel
def _gather(
    columns: tuple[np.ndarray, ...], frame: np.ndarray, rows: np.ndarray, axes: int, out: np.ndarray
) -> None:
    """Fill `out` (3, n) with the local coordinates of `rows`, on the `axes` whose bit is set.

    Rounding to a decimal step removes the last-bit noise in which readers differ.
    """
    for start in range(0, len(rows), _RUN_POINTS):
        run = rows[start : start + _RUN_POINTS]
        for axis in range(3):
            if not axes >> axis & 1:
                continue
            scale, offset, origin = frame[SCALE, axis], frame[OFFSET, axis], frame[ORIGIN, axis]
            steps, unit = frame[STEPS, axis], frame[UNIT, axis]
            column, own = columns[axis], out[axis][start:]
            for n in range(len(run)):
                own[n] = column[run[n]]
            # Kept apart from the scattered reading above, this loop is vectorised.
            for n in range(len(run)):
                own[n] = np.rint((own[n] * scale + offset - origin) * steps) / steps * unit + 0.0


@kernel
def _extent(
    columns: tuple[np.ndarray, ...], active: np.ndarray, start: int, stop: int, box: np.ndarray
) -> tuple[int, int]:
    """Fill `box` (2, 3) with the corners around the active rows from `start` up to `stop`.

    The corners are stored values of the X, Y and Z `columns`. `active` is a mask, or empty for all
    rows. Returns the rows of the lowest and the highest point, or -1 if there is none.
    """
    x, y, z = columns
    while start < stop and len(active) and not active[start]:
        start += 1
    if start == stop:
        return -1, -1
    x_low = x_high = x[start]
    y_low = y_high = y[start]
    z_low = z_high = z[start]
    lowest = highest = start
    for row in range(uint64(start), uint64(stop)):
        if len(active) and not active[row]:
            continue
        x_low, x_high = min(x_low, x[row]), max(x_high, x[row])
        y_low, y_high = min(y_low, y[row]), max(y_high, y[row])
        if z[row] < z_low:
            z_low, lowest = z[row], int64(row)
        if z[row] > z_high:
            z_high, highest = z[row], int64(row)
    box[0, 0], box[0, 1], box[0, 2] = x_low, y_low, z_low
    box[1, 0], box[1, 1], box[1, 2] = x_high, y_high, z_high
    return lowest, highest


def _alike(columns: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """Kernels need columns of one type, which to numba includes layout and writability."""
    kinds = {(column.flags.c_contiguous, column.flags.aligned) for column in columns}
    views = [column.view() if len(kinds) == 1 else column.copy() for column in columns]
    for view in views:
        view.flags.writeable = False
    return tuple(views)


@dataclass(frozen=True)
class Extent:
    """The box around the active points, and the first rows at its bottom and top."""

    low: np.ndarray
    high: np.ndarray
    lowest: int
    highest: int

    @staticmethod
    def around(parts: list["Extent"]) -> "Extent":
        return Extent(
            np.min([part.low for part in parts], axis=0),
            np.max([part.high for part in parts], axis=0),
            min(parts, key=lambda part: part.low[2]).lowest,
            max(parts, key=lambda part: part.high[2]).highest,
        )


def stored_frame(scale: ArrayLike = 1.0, offset: ArrayLike = 0.0, steps: float = 1.0) -> np.ndarray:
    """A frame that only applies a file's scale and offset."""
    frame = np.ones((5, 3))
    frame[SCALE], frame[OFFSET], frame[ORIGIN], frame[STEPS] = scale, offset, 0, steps
    return frame


@dataclass(frozen=True)
class Points:
    """Three columns, int32 or float64 and of any stride, read in place through a frame.

    Only the `active` rows shape a ranking; an empty array means all of them.
    """

    columns: tuple[np.ndarray, ...]
    frame: np.ndarray = field(default_factory=stored_frame)
    active: np.ndarray = field(default_factory=lambda: EVERY_ROW)

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _alike(self.columns))

    def __len__(self) -> int:
        return len(self.columns[0])

    def active_count(self, chunk: slice = slice(None)) -> int:
        return (
            int(np.count_nonzero(self.active[chunk]))
            if len(self.active)
            else len(self.columns[0][chunk])
        )

    def rows(self, chunk: slice | None = None) -> np.ndarray:
        """The numbers of the active rows, in the whole or in a `chunk`."""
        chunk = chunk or slice(0, len(self))
        if len(self.active):
            return np.flatnonzero(self.active[chunk]).astype(np.uint32) + np.uint32(chunk.start)
        return np.arange(chunk.start, chunk.stop, dtype=np.uint32)

    def take(self, rows: np.ndarray | slice) -> "Points":
        active = self.active[rows] if len(self.active) else self.active
        return Points(tuple(column[rows] for column in self.columns), self.frame, active)

    def local(self, rows: np.ndarray, axes: Iterable[int] = (0, 1, 2)) -> np.ndarray:
        """The local coordinates of `rows`, shaped (3, n). Only the `axes` are filled in."""
        out, bits = np.empty((3, len(rows))), sum(1 << axis for axis in axes)
        _gather(self.columns, self.frame, np.ascontiguousarray(rows, np.uint32), bits, out)
        return out

    def local_in_parallel(self, rows: np.ndarray) -> np.ndarray:
        out = np.empty((3, len(rows)))
        in_parallel(
            lambda at: np.copyto(out[:, at], self.local(rows[at])), chunks(len(rows), 1 << 15)
        )
        return out

    def extent(self) -> Extent:
        """The box around the active points, in the file's coordinates."""

        def of_chunk(chunk: slice) -> Extent:
            box = np.array([[math.inf] * 3, [-math.inf] * 3])
            lowest, highest = _extent(self.columns, self.active, chunk.start, chunk.stop, box)
            low, high = box * self.frame[SCALE] + self.frame[OFFSET]
            return Extent(low, high, lowest, highest)

        return Extent.around(in_parallel(of_chunk, chunks(len(self)) or [slice(0, 0)]))

    @property
    def unit(self) -> np.ndarray:
        return self.frame[UNIT]

    def span(self, extent: Extent) -> float:
        """The longest side in plan, in the local unit."""
        return float(((extent.high - extent.low) * self.unit)[:2].max())

    def framed(self, extent: Extent, origin: ArrayLike, unit: ArrayLike = 1.0) -> "Points":
        """The same points, measured from `origin` and multiplied by `unit`."""
        frame = self.frame.copy()
        largest = np.maximum(np.maximum(abs(extent.low), abs(extent.high)), 1e-6)
        # The finest decimal step that is still some 64 times the float64 rounding error.
        frame[STEPS] = [float(f"1e{math.floor(math.log10(2**47 / size))}") for size in largest]
        frame[ORIGIN], frame[UNIT] = origin, unit
        return replace(self, frame=frame)


def as_points(xyz: np.ndarray, active: np.ndarray = EVERY_ROW) -> Points:
    """Wrap an array of local coordinates, shaped (3, n)."""
    points = Points(tuple(xyz), active=active)
    return points.framed(points.extent(), 0.0) if points.active_count() else points
