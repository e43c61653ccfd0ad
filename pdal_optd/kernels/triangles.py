"""How far each point lies from the nearest triangle between any three of its eight nearest kept
points.

This is the distance that `max_error` guarantees in 3D. All 56 triangles are tried, for sixteen
points at once. Triangles share their edges' cross products, so those are computed first.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from pdal_optd.kernels.jit import helper
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import local_lanes, maximum, minimum, where
from pdal_optd.kernels.neighbours import SQUARES, UNIT_SQUARED, X, Y, Z
from pdal_optd.kernels.without_each import (
    SET_ROWS,
    clear_sets,
    enter_face,
    least_without_each,
    rows_of_face,
)

_PAIRS = math.comb(NEAREST, 2)
_CORNERS = list(combinations(range(NEAREST), 3))
_TRIANGLE_COUNT = len(_CORNERS)
# Per triangle: its first corner, and its three edges among the pairs.
_TRIANGLES = np.array(
    [(a, math.comb(b, 2) + a, math.comb(c, 2) + a, math.comb(c, 2) + b) for a, b, c in _CORNERS]
)
_TRIANGLE_SETS = np.array([rows_of_face(corners) for corners in _CORNERS])
# Under this squared sine, float32 cannot tell a triangle's normal; its edges then stand in for it.
_SLIVER = 1e-6
# How far the distances may be off, as a share of the farthest neighbour's.
PRECISION = 3e-4


@helper
def triangle_squares(near: Any, without: Any) -> None:
    """Fill `without` with each point's squared distance from its nearest triangle or edge.

    `near` is as `find_neighbours` left it. The distance goes to the row NEAREST, and row k gets
    what it would be without the k-th neighbour.
    """
    cx, cy, cz = local_lanes(_PAIRS), local_lanes(_PAIRS), local_lanes(_PAIRS)
    edges, least_area = local_lanes(_PAIRS), local_lanes(_PAIRS)
    per_unit = 1 / near[UNIT_SQUARED]
    for b in range(NEAREST):
        bx, by, bz = near[X + b], near[Y + b], near[Z + b]
        b_square = near[SQUARES + b] * per_unit * _SLIVER
        for a in range(b):
            ax, ay, az = near[X + a], near[Y + a], near[Z + a]
            ab = b * (b - 1) // 2 + a
            cx[ab], cy[ab], cz[ab] = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
            ux, uy, uz = ax - bx, ay - by, az - bz
            along = (ux * ax + uy * ay + uz * az) / (ux * ux + uy * uy + uz * uz)
            along = minimum(maximum(along, 0), 1)
            ux, uy, uz = ax - along * ux, ay - along * uy, az - along * uz
            least_area[ab] = near[SQUARES + a] * per_unit * b_square
            edges[ab] = ux * ux + uy * uy + uz * uz

    sets = local_lanes(SET_ROWS)
    clear_sets(sets)
    for n in range(_TRIANGLE_COUNT):
        a, ab, ac, bc = _TRIANGLES[n, 0], _TRIANGLES[n, 1], _TRIANGLES[n, 2], _TRIANGLES[n, 3]
        nx = cx[ab] + cx[bc] - cx[ac]
        ny = cy[ab] + cy[bc] - cy[ac]
        nz = cz[ab] + cz[bc] - cz[ac]
        area = nx * nx + ny * ny + nz * nz
        toward_c = nx * cx[ab] + ny * cy[ab] + nz * cz[ab]
        toward_a = nx * cx[bc] + ny * cy[bc] + nz * cz[bc]
        toward_b = area - toward_a - toward_c
        inside = minimum(minimum(toward_a, toward_b), minimum(toward_c, area - least_area[bc])) > 0
        height = nx * near[X + a] + ny * near[Y + a] + nz * near[Z + a]
        to_edge = minimum(minimum(edges[ab], edges[ac]), edges[bc])
        square = where(inside, height * height / area, to_edge)
        enter_face(sets, _TRIANGLE_SETS[n, 0], _TRIANGLE_SETS[n, 1], square)

    least_without_each(sets, without)
    for k in range(NEAREST + 1):
        without[k] = without[k] * near[UNIT_SQUARED]
