"""How far each point lies from the nearest triangle between any three of its eight nearest kept
points.

This is the distance that `max_error` guarantees in 3D. All 56 triangles are tried, for sixteen
points at once. Triangles share their edges' cross products, so those are computed first.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from pdal_optd.kernels.jit import helper, inline
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import lanes, local_lanes, maximum, minimum, where
from pdal_optd.kernels.neighbours import SQUARES, UNIT_SQUARED, X, Y, Z

_PAIRS = math.comb(NEAREST, 2)
_CORNERS = list(combinations(range(NEAREST), 3))
_TRIANGLE_COUNT = len(_CORNERS)
# Per triangle: its first corner, and its three edges among the pairs.
_TRIANGLES = np.array(
    [(a, math.comb(b, 2) + a, math.comb(c, 2) + a, math.comb(c, 2) + b) for a, b, c in _CORNERS]
)
# Under this squared sine, float32 cannot tell a triangle's normal; its edges then stand in for it.
_SLIVER = 1e-6
# How far the distances may be off, as a share of the farthest neighbour's.
PRECISION = 3e-4


def faces_without_each(faces: Sequence[tuple[int, ...]]) -> np.ndarray:
    """A table whose column k lists the `faces` that lack the corner k, some of them twice."""
    lists = [[n for n, face in enumerate(faces) if k not in face] for k in range(NEAREST)]
    return np.column_stack([np.resize(its, max(map(len, lists))) for its in lists])


_WITHOUT = faces_without_each(_CORNERS)


@inline
def least_without_each(values: Any, table: np.ndarray, least: Any) -> None:
    """Fill row k of `least` with the least of the faces' `values` that the `table` lists for k."""
    for k in range(0, NEAREST, 4):  # four at a time fit in the processor's registers
        a = b = c = d = lanes(math.inf)
        for n in range(len(table)):
            a, b = minimum(a, values[table[n, k]]), minimum(b, values[table[n, k + 1]])
            c, d = minimum(c, values[table[n, k + 2]]), minimum(d, values[table[n, k + 3]])
        least[k], least[k + 1], least[k + 2], least[k + 3] = a, b, c, d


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

    squares = local_lanes(_TRIANGLE_COUNT)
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
        squares[n] = where(inside, height * height / area, to_edge)

    least = local_lanes(NEAREST)
    least_without_each(squares, _WITHOUT, least)
    best = lanes(math.inf)
    for k in range(NEAREST):
        without[k] = least[k] * near[UNIT_SQUARED]
        best = minimum(without[k], best)
    without[NEAREST] = best
