"""How far points lie from the one triangle that a mesher would lay over them.

Of the triangles and edges between a point's eight nearest kept points, it is the one with the least
distance² + spread / 10. The spread is the barycentric mean of the corners' squared distances from
the point's foot on the triangle. In a plane, the least spread picks the Delaunay triangle.

It is found by trying them all, for sixteen points at once.

`triangles.py` takes the nearest of all triangles instead. Two kept points on opposite sides of the
noise then seem to explain all between them, though no mesh would have both triangles.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from pdal_optd.kernels.jit import helper
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import (
    Lanes,
    lanes,
    local_lanes,
    maximum,
    minimum,
    where,
)
from pdal_optd.kernels.neighbours import UNIT_SQUARED, X, Y, Z

SPREAD_WEIGHT = 0.1

# A face is an edge or a triangle. Its corners are numbered by distance, from 0 for the nearest.
_EDGES = sorted(combinations(range(NEAREST), 2), key=sum)
_TRIANGLES = sorted(combinations(range(NEAREST), 3), key=sum)
_EDGE_COUNT, _TRIANGLE_COUNT = len(_EDGES), len(_TRIANGLES)
_EDGE_CORNERS = np.array(_EDGES)
# Per triangle: its corners a, b and c, and its edges ab, ac and bc.
_TRIANGLE_PARTS = np.array([(*abc, *map(_EDGES.index, combinations(abc, 2))) for abc in _TRIANGLES])

# Under this squared sine, float32 cannot tell a triangle's normal; its edges then stand in for it.
_SLIVER = 1e-6


@helper
def face_squares(near: Any) -> tuple[Lanes, Lanes]:
    """Each point's squared distance from the mesh's face, and from the nearest of all faces.

    `near` is as `find_neighbours` left it.
    """
    best = of_best = nearest = lanes(math.inf)
    cx, cy, cz = local_lanes(_EDGE_COUNT), local_lanes(_EDGE_COUNT), local_lanes(_EDGE_COUNT)
    least_area, corner_squares = local_lanes(_EDGE_COUNT), local_lanes(NEAREST)
    for k in range(NEAREST):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        corner_squares[k] = x * x + y * y + z * z
    for ab in range(_EDGE_COUNT):
        a, b = _EDGE_CORNERS[ab, 0], _EDGE_CORNERS[ab, 1]
        ax, ay, az = near[X + a], near[Y + a], near[Z + a]
        bx, by, bz = near[X + b], near[Y + b], near[Z + b]
        cx[ab], cy[ab], cz[ab] = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
        least_area[ab] = corner_squares[a] * corner_squares[b] * _SLIVER
        ux, uy, uz = ax - bx, ay - by, az - bz
        length = ux * ux + uy * uy + uz * uz
        along = minimum(maximum((ux * ax + uy * ay + uz * az) / length, 0), 1)
        ux, uy, uz = ax - along * ux, ay - along * uy, az - along * uz
        square = ux * ux + uy * uy + uz * uz
        score = square + along * (1 - along) * length * SPREAD_WEIGHT
        best, of_best = minimum(score, best), where(score < best, square, of_best)
        nearest = minimum(square, nearest)

    for n in range(_TRIANGLE_COUNT):
        a, b, c = _TRIANGLE_PARTS[n, 0], _TRIANGLE_PARTS[n, 1], _TRIANGLE_PARTS[n, 2]
        ab, ac, bc = _TRIANGLE_PARTS[n, 3], _TRIANGLE_PARTS[n, 4], _TRIANGLE_PARTS[n, 5]
        # The triangle's normal is the sum of its edges' cross products.
        nx = cx[ab] + cx[bc] - cx[ac]
        ny = cy[ab] + cy[bc] - cy[ac]
        nz = cz[ab] + cz[bc] - cz[ac]
        area = nx * nx + ny * ny + nz * nz
        # The foot's barycentric coordinates, times `area`.
        to_c = nx * cx[ab] + ny * cy[ab] + nz * cz[ab]
        to_a = nx * cx[bc] + ny * cy[bc] + nz * cz[bc]
        to_b = area - to_a - to_c
        inside = minimum(minimum(to_a, to_b), minimum(to_c, area - least_area[bc])) > 0
        height, per_area = nx * near[X + a] + ny * near[Y + a] + nz * near[Z + a], 1 / area
        square = where(inside, height * height * per_area, math.inf)
        # By Pythagoras, the corners' mean square from the point is the spread plus `square`.
        mean = to_a * corner_squares[a] + to_b * corner_squares[b] + to_c * corner_squares[c]
        score = square * (1 - SPREAD_WEIGHT) + mean * per_area * SPREAD_WEIGHT
        best, of_best = minimum(score, best), where(score < best, square, of_best)
        nearest = minimum(square, nearest)
    return of_best * near[UNIT_SQUARED], nearest * near[UNIT_SQUARED]
