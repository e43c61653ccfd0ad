"""`Layer`: points that are parked in a spill, and are read back by rectangles in plan."""

import math
from functools import cached_property

import numpy as np

from pdal_optd.preparation.rectangles import boxes_of, divided
from pdal_optd.support.spill import Spill, joined_records, records_at

_RUN_POINTS = 2048
_SAMPLED_ONE_IN = 256


def is_inside(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """A `box` is a low and a high corner in stored X and Y. Its high sides are not part of it."""
    (left, bottom), (right, top) = np.ceil(box).astype(np.int64).tolist()
    x, y = points["X"].copy(), points["Y"].copy()
    return (x >= left) & (x < right) & (y >= bottom) & (y < top)


class Layer:
    """Records with an X and a Y, in numbered pieces. All are put in before a box is read.

    A piece's neighbouring records lie near each other, so the boxes of short runs are an index.
    """

    def __init__(self, spill: Spill, dtype: np.dtype) -> None:
        self._spill, self.dtype = spill, dtype
        self._runs: dict[int, np.ndarray] = {}  # per piece; the columns are as in `_index`
        self._samples: dict[int, np.ndarray] = {}

    def put(self, piece: int, points: np.ndarray) -> None:
        if not len(points):
            return
        self._spill.put(piece, points)
        xy, starts = np.array([points["X"], points["Y"]]), np.arange(0, len(points), _RUN_POINTS)
        corners = *np.minimum.reduceat(xy, starts, 1), *np.maximum.reduceat(xy, starts, 1)
        stops = np.append(starts[1:], len(points))
        self._runs[piece] = np.column_stack([np.full(len(starts), piece), starts, stops, *corners])
        self._samples[piece] = xy[:, ::_SAMPLED_ONE_IN].copy()

    def piece(self, piece: int) -> np.ndarray:
        return self._spill.get(piece) if piece in self._runs else np.empty(0, self.dtype)

    @cached_property
    def _index(self) -> np.ndarray:
        """A row per run: its piece, its start and its stop; its least X and Y, and its greatest."""
        return np.vstack([np.empty((0, 7), int), *map(self._runs.__getitem__, sorted(self._runs))])

    def __len__(self) -> int:
        return int((self._index[:, 2] - self._index[:, 1]).sum())

    def rectangles(self, points: int) -> list[np.ndarray]:
        """Boxes that hold the whole layer, each with up to about so many `points`."""
        if not len(self):
            return []
        box = np.array([self._index[:, 3:5].min(0), self._index[:, 5:].max(0) + 1], float)
        sample = np.hstack([self._samples[piece] for piece in sorted(self._samples)])
        return boxes_of(divided(sample.astype(float), math.ceil(len(self) / points)), box)

    def within(self, box: np.ndarray) -> np.ndarray:
        index = self._index
        reads: list[list[int]] = []
        overlaps = ((index[:, 3:5] < box[1]) & (index[:, 5:] >= box[0])).all(axis=1)
        for piece, start, stop in index[overlaps, :3].tolist():
            if reads and reads[-1][::2] == [piece, start]:
                reads[-1][2] = stop
            else:
                reads.append([piece, start, stop])
        pieces = [self._spill.get(piece, slice(start, stop)) for piece, start, stop in reads]
        points = joined_records([np.empty(0, self.dtype), *pieces])
        return records_at(points, np.flatnonzero(is_inside(points, box)))

    def close(self) -> None:
        self._spill.close()
