"""`Region`: an area in a cloud's coordinates, ready to tell which points lie in it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pdal_optd.areas import stamp_of
from pdal_optd.areas.edge_grid import EdgeGrid, mark_covered
from pdal_optd.crs.units import unit_factors
from pdal_optd.errors import warn
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.support.other_python import is_inside_pdal, run_in_other_python


def _edges(
    source: str, crs: str | None, buffered: bool
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    if is_inside_pdal():
        return run_in_other_python("pdal_optd.areas.shapes", source, crs, buffered)
    from pdal_optd.areas.shapes import edges_of

    return edges_of(source, crs, buffered)


class Region:
    """The places in or on an area's polygons, or within `buffer` of any of its shapes."""

    def __init__(self, source: str, crs: str | None, buffer: float) -> None:
        rings, lines, self.warnings = _edges(source, crs, buffer > 0)
        ends = (edges := np.vstack([rings, lines])).reshape(-1, 2)
        # Where X and Y are degrees, the buffer is in metres.
        unit = np.array(unit_factors(crs, float(np.median(ends[:, 1])))[:2])
        self.box = np.array([ends.min(axis=0) - buffer / unit, ends.max(axis=0) + buffer / unit])
        self._grids = [(EdgeGrid.of(rings), np.ones(2))] if len(rings) else []
        if buffer:
            self._grids.append((EdgeGrid.of(edges * np.tile(unit, 2), float(buffer)), unit))

    def covers(
        self,
        columns: Sequence[np.ndarray],
        scale: Sequence[float] = (1, 1),
        offset: Sequence[float] = (0, 0),
    ) -> np.ndarray:
        """Which points lie in it. Their X and Y are the first two `columns * scale + offset`."""
        covered = np.zeros(len(columns[0]), np.bool_)

        def mark(at: slice) -> None:
            x, y = (columns[axis][at] * float(scale[axis]) + offset[axis] for axis in range(2))
            for grid, unit in self._grids:
                mark_covered(grid, x * unit[0], y * unit[1], covered[at])

        with np.errstate(all="ignore"):
            in_parallel(mark, chunks(len(covered), 1 << 16))
        return covered

    def may_cross(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which boxes the polygons' outline may run through. Their corners are shaped (n, 2)."""
        grid = self._grids[0][0]
        # A summed-area table gives the number of edges in any rectangle of cells.
        counts = np.diff(grid.starts).reshape(grid.is_inside.shape).T
        sums = np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0))
        (x0, y0), (x1, y1) = (
            ((corner - (grid.left, grid.near)) / grid.side + beyond)
            .astype(int)
            .clip(0, counts.shape)
            .T
            for corner, beyond in ((low, 0), (high, 1))
        )
        return sums[x1, y1] - sums[x0, y1] - sums[x1, y0] + sums[x0, y0] > 0


@lru_cache(maxsize=16)
def _region(source: str, stamp: str, crs: str | None, buffer: float) -> Region:
    """The `stamp` keeps the cache from serving a file that has changed."""
    return Region(source, crs, buffer)


def region_of(source: str, crs: str | None, buffer: float = 0.0) -> Region:
    """The area's region for a cloud in this `crs`. `buffer` is in the cloud's unit."""
    return _region(source, stamp_of(source), crs, buffer)


def warn_of_area(source: str, crs: str | None, buffer: float = 0.0) -> None:
    """Say what had to be repaired or assumed in reading it."""
    for message in region_of(source, crs, buffer).warnings:
        warn(message)
