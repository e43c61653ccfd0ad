"""The automatic choices: point spacing, and from it the strips' direction and width."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdal_optd.ranking.groups import CELL_STEPS, Size, cell_ids
from pdal_optd.ranking.points import Points
from pdal_optd.ranking.threads import chunks

SAMPLE_POINTS = 1 << 16
_POINTS_PER_CELL = 8
_WIDTH_PER_KEPT_SPACING = 0.8
_GRAIN = 1.75
_LEAST_POINTS_ACROSS = 100
_LARGEST_SHARE_OF_ENDS = 0.25
# Round widths let near percentages share a ranking, and survive a small change to the input.
_ROUND_WIDTHS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10)


def sample_positions(count: int) -> np.ndarray:
    """One position from each of SAMPLE_POINTS equal runs, jittered against scan patterns."""
    if count <= SAMPLE_POINTS:
        return np.arange(count)
    run = np.arange(SAMPLE_POINTS + 1, dtype=np.int64)
    edges = run * count // SAMPLE_POINTS
    jitter = (run[:-1] ** 2 * 0x61C8864680B583EB >> 33) % np.diff(edges)
    return edges[:-1] + jitter


def sample_rows(points: Points, positions: np.ndarray) -> np.ndarray:
    """The rows that stand at `positions` among the active ones."""
    if not len(points.active):
        return positions
    picked, seen = [], 0
    for chunk in chunks(len(points)):
        rows = points.rows(chunk)
        first, last = np.searchsorted(positions, [seen, seen + len(rows)])
        picked.append(rows[positions[first:last] - seen])
        seen += len(rows)
    return np.concatenate(picked)


def occupied_cells(xyz: np.ndarray, size: Size) -> int:
    ids = np.sort(cell_ids(xyz, size))
    return int(np.count_nonzero(ids[1:] != ids[:-1])) + 1


def strip_cell(axis: str, width: float) -> tuple[float, float, float]:
    return (math.inf, width, math.inf) if axis == "x" else (width, math.inf, math.inf)


def round_width(width: float) -> float:
    exponent = math.floor(math.log10(width))
    step = min(_ROUND_WIDTHS, key=lambda step: abs(math.log10(width / step) - exponent))
    return float(f"{step}e{exponent}")


def ideal_width(spacing: float, share: float) -> float:
    return _WIDTH_PER_KEPT_SPACING * spacing / math.sqrt(share)


@dataclass(frozen=True)
class Footprint:
    """What a sample of the cloud says about the ground that it covers."""

    sample: np.ndarray
    count: int
    cell: float
    spacing: float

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

    def strips(self, axis: str, width: float) -> int:
        return occupied_cells(self.sample, strip_cell(axis, width))

    def _bending(self) -> dict[str, float]:
        """How much the lowest surface bends along each axis, with steps such as walls capped."""
        ids = cell_ids(self.sample, (self.cell, self.cell, math.inf))
        cells, of_point = np.unique(ids, return_inverse=True)
        floor, bending = np.full(len(cells), np.inf), {}
        np.minimum.at(floor, of_point, self.sample[2])
        for axis, step in zip("xy", CELL_STEPS):
            before, after = (
                np.searchsorted(cells, cells + way).clip(max=len(cells) - 1)
                for way in (-step, step)
            )
            flanked = (cells[before] == cells - step) & (cells[after] == cells + step)
            bends = abs(floor[before] + floor[after] - 2 * floor)[flanked].clip(max=self.cell / 2)
            bending[axis] = float((bends**2).mean()) if len(bends) > 100 else math.nan
        return bending

    @cached_property
    def axis(self) -> str:
        """Strips cross kerbs and ditches, which a profile along them cannot see.

        Where the ground has no such grain, or the cloud is narrow, they run the long way, which
        makes the fewest strip ends.
        """
        counts = {axis: self.strips(axis, self.cell) for axis in "xy"}
        long, short = "yx" if counts["y"] < 0.9 * counts["x"] else "xy"
        bending = self._bending()
        points_across = self.count / counts[short] * self.spacing / self.cell
        has_grain = bending[short] > _GRAIN * bending[long] + (1e-4 * self.cell) ** 2
        return short if has_grain and points_across > _LEAST_POINTS_ACROSS else long

    def width(self, axis: str, share: float) -> float:
        width = round_width(ideal_width(self.spacing, share))
        affordable = max(_LARGEST_SHARE_OF_ENDS * share * self.count / 2, 2)
        while self.strips(axis, width) > affordable:
            width = round_width(width * 1.26)
        return width
