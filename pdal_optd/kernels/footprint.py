"""Estimate the area that a cloud covers, and its point spacing, from an even sample of it.

The area is that of the occupied cells of a grid, so holes and bays in the outline do not count.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdal_optd.kernels.cell_table import CELL_STEPS
from pdal_optd.kernels.cells import Size, cell_ids
from pdal_optd.kernels.points import Extent, Points
from pdal_optd.kernels.threads import chunks

SAMPLE_POINTS = 1 << 16
_POINTS_PER_CELL = 8
_AREA_CELL = 1.25  # the cells for the area are this much wider, so that chance leaves none empty


def sample_positions(count: int) -> np.ndarray:
    """Which of `count` points to sample: one from each of SAMPLE_POINTS equal runs.

    Its place in the run is pseudo-random, since a fixed step could fall in with the scan pattern.
    """
    if count <= SAMPLE_POINTS:
        return np.arange(count)
    run = np.arange(SAMPLE_POINTS + 1, dtype=np.int64)
    edges = run * count // SAMPLE_POINTS
    jitter = (run[:-1] ** 2 * 0x61C8864680B583EB >> 33) % np.diff(edges)
    return edges[:-1] + jitter


def sample_positions_in(counts: list[int]) -> list[np.ndarray]:
    """The same sample for a cloud in chunks of these sizes, counted from each chunk's start."""
    positions, edges = sample_positions(sum(counts)), np.cumsum([0, *counts])
    pieces = np.split(positions, np.searchsorted(positions, edges[1:-1]))
    return [piece - start for piece, start in zip(pieces, edges)]


def sample_rows(points: Points, positions: np.ndarray) -> np.ndarray:
    """The rows that stand at `positions` among the active ones."""
    if not len(points.active):
        return positions
    picked, seen = [np.empty(0, np.uint32)], 0
    for chunk in chunks(len(points)):
        rows = points.rows(chunk)
        first, last = np.searchsorted(positions, [seen, seen + len(rows)])
        picked.append(rows[positions[first:last] - seen])
        seen += len(rows)
    return np.concatenate(picked)


def occupied_cells(xyz: np.ndarray, size: Size) -> int:
    ids = np.sort(cell_ids(xyz, size))
    return int(np.count_nonzero(ids[1:] != ids[:-1])) + 1


def box_without_strays(sample: np.ndarray, extent: Extent | None = None) -> np.ndarray:
    """The low and the high corner, shaped (2, 3), of a sample without its far outliers.

    Where the whole cloud's `extent` is given, each side of it that is near the sample is used.
    """
    near, far = np.quantile(sample, [0.01, 0.99], axis=1, method="nearest")
    reach = np.array([max((far - near)[:2])] * 2 + [max(far - near)])
    low, high = near - reach, far + reach
    close = [values[(values >= a) & (values <= b)] for values, a, b in zip(sample, low, high)]
    box = np.array([(values.min(), values.max()) for values in close]).T
    if extent is None:
        return box
    return np.where([extent.low >= low, extent.high <= high], [extent.low, extent.high], box)


@dataclass(frozen=True)
class Footprint:
    """What a sample of the cloud says about the ground that it covers."""

    sample: np.ndarray  # local coordinates, shaped (3, n)
    count: int  # of points in the whole cloud
    cell: float  # the side of a square that holds a few sampled points
    spacing: float  # between the whole cloud's points, in plan

    @staticmethod
    def of(sample: np.ndarray, count: int) -> "Footprint":
        """Find the cell size that holds a few samples; the occupied cells are then the area."""
        cell = float(np.ptp(sample[:2], axis=1).max())
        if cell == 0:
            height = float(np.ptp(sample[2])) or 1.0
            return Footprint(sample, count, height, height / count)
        places = occupied_cells(sample, (cell * 1e-12, cell * 1e-12, math.inf))
        wanted = max(places / _POINTS_PER_CELL, 4)
        for _ in range(24 if places > 4 else 0):
            change = math.sqrt(occupied_cells(sample, (cell, cell, math.inf)) / wanted)
            cell *= change
            if abs(change - 1) < 0.01:
                break
        return Footprint(sample, count, cell, cell * math.sqrt(wanted / count))

    @property
    def area(self) -> float:
        """The covered area. Cells on the outline count in part, by how many points they hold."""
        if not np.ptp(self.sample[:2], axis=1).all():
            return 0.0
        corner = np.quantile(self.sample, 0.001, axis=1, keepdims=True, method="lower")
        side = self.cell * _AREA_CELL
        ids = cell_ids(self.sample - corner + side / 2, (side, side, math.inf))
        cells, counts = np.unique(ids, return_counts=True)
        steps = [i * CELL_STEPS[0] + j * CELL_STEPS[1] for i in (-1, 0, 1) for j in (-1, 0, 1)]
        inner = np.all([np.isin(cells + step, cells) for step in steps], axis=0)
        usual = np.median(counts[inner]) if inner.any() else np.quantile(counts, 0.8)
        covered = np.minimum(counts[~inner], 2 * usual).mean() / usual
        return float((inner.sum() + (~inner).sum() * np.clip(covered, 0.4, 1)) * side**2)
