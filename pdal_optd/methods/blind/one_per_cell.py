"""Voxel thinning: one point for each occupied cell of a grid.

Runs of the file are thinned side by side, and what they leave is thinned once more.
"""

import numpy as np

from pdal_optd.kernels.cell_table import least_per_cell
from pdal_optd.kernels.jit import int64, kernel
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel

_RUN_POINTS = 1 << 15  # a run's table of cells stays in the processor's cache


@kernel
def _hash_cells(xyz: np.ndarray, size: float, in_plan: bool, cells: np.ndarray) -> None:
    """Fill `cells` with an id for the cube, or the square `in_plan`, of each point in `xyz` (3, n).

    Cells may be very small, so unlike `cell_id` this must not limit their number along an axis.
    """
    for n in range(len(cells)):
        cell = int64(np.floor(xyz[0, n] / size)) * 0x61C8864680B583EB
        cell = (cell + int64(np.floor(xyz[1, n] / size))) * 0x3C79AC492BA7B653
        cells[n] = cell if in_plan else cell + int64(np.floor(xyz[2, n] / size))


def one_per_cell(points: Points, size: float, sign: int = 0) -> np.ndarray:
    """The first row in each cube. With a `sign`, the lowest (1) or highest (-1) in each square."""

    def of_run(run: slice) -> tuple[np.ndarray, ...]:
        xyz = points.local(rows := points.rows(run))
        _hash_cells(xyz, size, bool(sign), cells := np.empty(len(rows), np.int64))
        best = least_per_cell(cells, scores := sign * xyz[2])
        return cells[best], scores[best], rows[best]

    runs = in_parallel(of_run, chunks(len(points), _RUN_POINTS) or [slice(0, 0)])
    cells, scores, rows = map(np.concatenate, zip(*runs))
    return rows[least_per_cell(cells, scores)]
