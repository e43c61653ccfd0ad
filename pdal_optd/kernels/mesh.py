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

from pdal_optd.kernels.jit import helper, inline
from pdal_optd.kernels.lanes import (
    LANES,
    TAG_MASK,
    Lanes,
    as_floats,
    as_labels,
    lanes,
    local_lanes,
    maximum,
    minimum,
    tagged,
    where,
)
from pdal_optd.kernels.neighbours import NEAREST, UNIT_SQUARED, X, Y, Z

SPREAD_WEIGHT = 0.1
MESH_ROWS = NEAREST + 1

# A face is an edge or a triangle. Its corners are numbered by distance, from 0 for the nearest.
_EDGES = sorted(combinations(range(NEAREST), 2), key=sum)
_TRIANGLES = sorted(combinations(range(NEAREST), 3), key=sum)
_EDGE_COUNT, _TRIANGLE_COUNT = len(_EDGES), len(_TRIANGLES)
_FACE_COUNT = _EDGE_COUNT + _TRIANGLE_COUNT
_EDGE_CORNERS = np.array(_EDGES)
# Per triangle: its corners a, b and c, and its edges ab, ac and bc.
_TRIANGLE_PARTS = np.array([(*abc, *map(_EDGES.index, combinations(abc, 2))) for abc in _TRIANGLES])

# A face whose corners' numbers add up to more than this seldom wins, so the search for the best
# points does without it. The measures take every face.
_LIKELY = 11
_LIKELY_EDGES = sum(sum(edge) <= _LIKELY for edge in _EDGES)
_LIKELY_TRIANGLES = sum(sum(triangle) <= _LIKELY for triangle in _TRIANGLES)
_LIKELY_WITHOUT = [
    [n for n, face in enumerate(_EDGES + _TRIANGLES) if k not in face and sum(face) <= _LIKELY]
    for k in range(NEAREST)
]
# Column k lists the likely faces that do without the k-th neighbour, some of them twice.
_WITHOUT = np.column_stack([np.resize(its, len(_LIKELY_WITHOUT[-1])) for its in _LIKELY_WITHOUT])
# Under this squared sine, float32 cannot tell a triangle's normal; its edges then stand in for it.
_SLIVER = 1e-6


@inline
def _score_faces(near: Any, edges: int, triangles: int, scores: Any, squares: Any) -> None:
    """Fill a row of `scores` and of `squares` (squared distances) for each of the first faces.

    `near` is as `find_neighbours` left it, and both results are in its scaled unit. A score is
    tagged with its face's number, so that the least of them tells which face won. It is infinite
    where the foot lies outside a triangle.
    """
    cx, cy, cz = local_lanes(_EDGE_COUNT), local_lanes(_EDGE_COUNT), local_lanes(_EDGE_COUNT)
    least_area, corner_squares = local_lanes(_EDGE_COUNT), local_lanes(NEAREST)
    for k in range(NEAREST):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        corner_squares[k] = x * x + y * y + z * z
    for ab in range(edges):
        a, b = _EDGE_CORNERS[ab, 0], _EDGE_CORNERS[ab, 1]
        ax, ay, az = near[X + a], near[Y + a], near[Z + a]
        bx, by, bz = near[X + b], near[Y + b], near[Z + b]
        cx[ab], cy[ab], cz[ab] = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
        least_area[ab] = corner_squares[a] * corner_squares[b] * _SLIVER
        ux, uy, uz = ax - bx, ay - by, az - bz
        length = ux * ux + uy * uy + uz * uz
        along = minimum(maximum((ux * ax + uy * ay + uz * az) / length, 0), 1)
        ux, uy, uz = ax - along * ux, ay - along * uy, az - along * uz
        squares[ab] = square = ux * ux + uy * uy + uz * uz
        scores[ab] = tagged(square + along * (1 - along) * length * SPREAD_WEIGHT, ab)

    for n in range(triangles):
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
        face = _EDGE_COUNT + n
        squares[face] = square = height * height * per_area
        # By Pythagoras, the corners' mean square from the point is the spread plus `square`.
        mean = to_a * corner_squares[a] + to_b * corner_squares[b] + to_c * corner_squares[c]
        score = square + (mean * per_area - square) * SPREAD_WEIGHT
        scores[face] = where(inside, tagged(score, face), math.inf)


@inline
def _squares_of(winners: Any, rows: int, squares: Any, out: Any) -> None:
    """For the first `rows` of tagged scores, fill `out` with their faces' squared distances."""
    for row in range(rows):
        for lane in range(LANES):
            face = as_labels(winners)[row * LANES + lane] & TAG_MASK
            as_floats(out)[row * LANES + lane] = as_floats(squares)[face * LANES + lane]


@helper
def mesh_square(near: Any) -> Lanes:
    """Each point's squared distance from its face. `near` is as `find_neighbours` left it."""
    scores, squares, best = local_lanes(_FACE_COUNT), local_lanes(_FACE_COUNT), local_lanes(1)
    _score_faces(near, _EDGE_COUNT, _TRIANGLE_COUNT, scores, squares)
    best[0] = lanes(math.inf)
    for face in range(_FACE_COUNT):
        best[0] = minimum(scores[face], best[0])
    _squares_of(best, 1, squares, best)
    return best[0] * near[UNIT_SQUARED]


@helper
def mesh_errors(near: Any, spread_weight: float, without: Any) -> None:
    """Each point's squared distance from its face, plus `spread_weight` times that face's spread.

    That goes to `without[NEAREST]`. Row k gets what it would be without the k-th neighbour.
    """
    scores, squares = local_lanes(_FACE_COUNT), local_lanes(_FACE_COUNT)
    _score_faces(near, _LIKELY_EDGES, _LIKELY_TRIANGLES, scores, squares)
    least, winners = local_lanes(NEAREST), local_lanes(MESH_ROWS)
    for k in range(NEAREST):
        least[k] = lanes(math.inf)
    for n in range(len(_WITHOUT)):
        for k in range(NEAREST):
            least[k] = minimum(scores[_WITHOUT[n, k]], least[k])
    best = lanes(math.inf)
    for k in range(NEAREST):
        winners[k], best = least[k], minimum(least[k], best)
    winners[NEAREST] = best
    _squares_of(winners, MESH_ROWS, squares, without)
    for k in range(MESH_ROWS):
        spread = (winners[k] - without[k]) * (spread_weight / SPREAD_WEIGHT)
        without[k] = (without[k] + spread) * near[UNIT_SQUARED]
