"""Take back the points that passed for objects, but lie in a wall.

A facade's scan lines look like wires, and the strips between its windows like poles. But those
have more wall beside them: an upright plane through them is well covered with points.
"""

import math

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.stacks import plan_size, plan_variances

CELL_SPACINGS = 4
_REACH = 4  # in cells, so the plane has 64 of them: one bit each
_DIRECTIONS = 12
_SLACK, _SLACK_AHEAD = 0.3, 0.13  # in cells: how far off the plane, and more for each cell along it
# So much of the plane must be covered, and so much of all that is near must lie in it. A crown
# covers any plane, and a bundle of wires on a pole covers up to half of one.
_COVERED, _IN_PLANE = 0.58, 0.55
# Less will do where all is flat far around, as at a wall's rim. One wire covers a quarter at most.
_COVERED_IF_FLAT = 0.27
_FLAT, _TALL = 0.12, 1.3  # the thickness and the height of all that, in wide voxels


@inline
def _first_from(ids: np.ndarray, cell_id: int, start: int) -> int:
    """As `first_from`, for an id that lies at the index `start`, or not far after it."""
    ahead = 16
    while start + ahead < len(ids) and ids[start + ahead] < cell_id:
        start, ahead = start + ahead, 4 * ahead
    return start + v.first_from(ids[start : start + ahead], cell_id)


@inline
def _in_plane(near: np.ndarray, count: int, cosine: float, sine: float) -> tuple[int, int]:
    """A bit for each place in a plane that one of the cells `near` covers; and how many do.

    The loop has no branch, so that it runs on several cells at once.
    """
    bits = within = 0
    for other in range(uint64(count)):
        ahead = near[0, other] * cosine + near[1, other] * sine
        aside = near[1, other] * cosine - near[0, other] * sine
        slack = np.float32(_SLACK) + np.float32(_SLACK_AHEAD) * abs(ahead)
        is_in = int64((abs(aside) < slack) & (abs(ahead) < np.float32(_REACH)))
        bits |= is_in << (np.int32(near[2, other] + ahead) & 63)
        within += is_in
    return bits, within


@kernel
def _best_planes(
    ids: np.ndarray,
    centres: np.ndarray,
    tried: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    shares: np.ndarray,
) -> None:
    """Find the upright plane through each `tried` cell that is covered most. They must ascend.

    The cells' `centres` (cells, 2) are in cells. `shares` (tried, 2) gets how much of the plane is
    covered, and how many of the cells around lie in it. `scratch` has room for those cells; and
    for where each row of them began the last time, which is 0 at first.
    """
    near, starts = scratch
    for n, cell in enumerate(tried):
        count = 0
        for layer in range(2 * _REACH):
            for row in range(2 * _REACH + 1):
                middle = ids[cell] + (layer - _REACH) * v.LAYER + (row - _REACH) * v.ROW
                other = starts[layer, row] = _first_from(ids, middle - _REACH, starts[layer, row])
                while other < len(ids) and ids[other] <= middle + _REACH:
                    near[0, count] = centres[other, 0] - centres[cell, 0]
                    near[1, count] = centres[other, 1] - centres[cell, 1]
                    near[2, count] = 2 * _REACH * layer + _REACH  # its layer's middle bit
                    count, other = count + 1, other + 1
        if count < _COVERED_IF_FLAT * (2 * _REACH) ** 2:
            continue
        for direction in range(_DIRECTIONS):
            angle = direction * math.pi / _DIRECTIONS
            cosine, sine = np.float32(math.cos(angle)), np.float32(math.sin(angle))
            bits, within = _in_plane(near, count, cosine, sine)
            covered = 0
            while bits:
                covered, bits = covered + 1, bits & bits - 1
            if covered / (2 * _REACH) ** 2 > shares[n, 0]:
                shares[n, 0], shares[n, 1] = covered / (2 * _REACH) ** 2, within / count


@kernel
def _add_places(cell_of: np.ndarray, moments: np.ndarray, sums: np.ndarray) -> None:
    """Add each voxel's COUNT, X and Y in `moments` to its cell's row of `sums` (cells, 3)."""
    for voxel, cell in enumerate(cell_of):
        for term in range(3):
            sums[cell, term] += moments[voxel, term]


def _is_flat_around(wide: v.Voxels, rows: np.ndarray) -> np.ndarray:
    tried, places = np.unique(wide.of_point[rows], return_inverse=True)
    moments = v.sums_around(wide, wide.moments, tried)
    _, thickness = plan_size(*plan_variances(moments))
    height = np.sqrt(12 * np.maximum(v.covariance(moments, v.Z, v.Z, v.ZZ), 0))
    return ((thickness < _FLAT * wide.size) & (height > _TALL * wide.size))[places]


class Walls:
    """A block's occupied cells. A cell is a cube, and counts alike however dense it is."""

    def __init__(self, fine: v.Voxels) -> None:
        """The voxels are CELL_SPACINGS wide. Two over each other make a cell."""
        self._ids, self._cell_of = v.distinct(
            fine.ids // (2 * v.LAYER) * v.LAYER + (fine.ids & v.LAYER - 1)
        )
        sums = np.zeros((len(self._ids), 3))
        _add_places(self._cell_of, fine.moments, sums)
        self._centres = (sums[:, v.X :] / (sums[:, : v.X] * fine.size)).astype(np.float32)
        self._voxel_of_point = fine.of_point

    def among(self, rows: np.ndarray, wide: v.Voxels) -> np.ndarray:
        """Those of the points that lie in a wall. The `wide` voxels are 32 spacings wide."""
        tried, places = np.unique(self._cell_of[self._voxel_of_point[rows]], return_inverse=True)
        side, shares = 2 * _REACH + 1, np.zeros((len(tried), 2))
        scratch = np.empty((3, side**3), np.float32), np.zeros((side, side), np.int64)
        _best_planes(self._ids, self._centres, tried.astype(np.int64), scratch, shares)
        covered, in_plane = shares[places].T
        is_wall = (covered > _COVERED) & (in_plane > _IN_PLANE)
        return rows[is_wall | ((covered > _COVERED_IF_FLAT) & _is_flat_around(wide, rows))]
