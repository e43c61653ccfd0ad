"""Coordinates as the kernels see them: local, in one unit, and the same from every entry point."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pdal_optd.ranking.jit import kernel
from pdal_optd.ranking.threads import chunks, in_parallel

SCALE, OFFSET, ORIGIN, STEPS, UNIT = range(5)
FRAME_PLACE = slice(ORIGIN, None)  # the rows that do not depend on how a file stores its numbers
_RECORDS_IN_CACHE = 1 << 14
EVERY_ROW = np.empty(0, np.bool_)


@kernel
def _gather(column: np.ndarray, frame: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Rounding to a decimal step removes the last-bit noise in which readers differ."""
    scale, offset, origin, steps, unit = frame[0], frame[1], frame[2], frame[3], frame[4]
    for n in range(len(rows)):
        out[n] = column[rows[n]]
    for n in range(len(rows)):
        out[n] = np.rint((out[n] * scale + offset - origin) * steps) / steps * unit + 0.0


@kernel
def _extent(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, active: np.ndarray, start: int, stop: int
) -> tuple[float, float, float, float, float, float, int, int]:
    x_low = y_low = z_low = math.inf
    x_high = y_high = z_high = -math.inf
    lowest = highest = -1
    for row in range(np.uint64(start), np.uint64(stop)):
        if len(active) and not active[row]:
            continue
        x_low, x_high = min(x_low, x[row]), max(x_high, x[row])
        y_low, y_high = min(y_low, y[row]), max(y_high, y[row])
        if z[row] < z_low:
            z_low, lowest = z[row], np.int64(row)
        if z[row] > z_high:
            z_high, highest = z[row], np.int64(row)
    return x_low, y_low, z_low, x_high, y_high, z_high, lowest, highest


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


def stored_frame(scale: object = 1.0, offset: object = 0.0, steps: float = 1.0) -> np.ndarray:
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

    def __len__(self) -> int:
        return len(self.columns[0])

    def active_count(self) -> int:
        return int(np.count_nonzero(self.active)) if len(self.active) else len(self)

    def rows(self, chunk: slice | None = None) -> np.ndarray:
        chunk = chunk or slice(0, len(self))
        rows = np.arange(chunk.start, chunk.stop, dtype=np.uint32)
        return rows[self.active[chunk]] if len(self.active) else rows

    def first(self, count: int) -> "Points":
        return Points(
            tuple(column[:count] for column in self.columns), self.frame, self.active[:count]
        )

    def along(self, rows: np.ndarray, axis: int) -> np.ndarray:
        """One local coordinate of `rows`."""
        out = np.empty(len(rows))
        _gather(self.columns[axis], self.frame[:, axis], rows, out)
        return out

    def local(self, rows: np.ndarray) -> np.ndarray:
        """The local coordinates of `rows`, shaped (3, n)."""
        out, rows = np.empty((3, len(rows))), rows.astype(np.uint32, copy=False)
        for piece in chunks(len(rows), _RECORDS_IN_CACHE):
            for axis, column in enumerate(self.columns):
                _gather(column, self.frame[:, axis], rows[piece], out[axis, piece])
        return out

    def extent(self) -> Extent:
        """In the file's coordinates."""

        def of_chunk(chunk: slice) -> Extent:
            *box, lowest, highest = _extent(*self.columns, self.active, chunk.start, chunk.stop)
            low, high = np.reshape(box, (2, 3)) * self.frame[SCALE] + self.frame[OFFSET]
            return Extent(low, high, lowest, highest)

        return Extent.around(in_parallel(of_chunk, chunks(len(self)) or [slice(0, 0)]))

    @property
    def unit(self) -> np.ndarray:
        return self.frame[UNIT]

    def span(self, extent: Extent) -> float:
        """The longest side in plan, in the local unit."""
        return float(((extent.high - extent.low) * self.unit)[:2].max())

    def framed(self, extent: Extent, origin: object, unit: object = 1.0) -> "Points":
        """The same points, measured from `origin` and multiplied by `unit`."""
        frame = self.frame.copy()
        largest = np.maximum(np.maximum(abs(extent.low), abs(extent.high)), 1e-6)
        # The finest decimal step that is still some 64 times the float64 rounding error.
        frame[STEPS] = [float(f"1e{math.floor(math.log10(2**47 / size))}") for size in largest]
        frame[ORIGIN], frame[UNIT] = origin, unit
        return replace(self, frame=frame)
