"""A point's error under the mesh of its eight nearest kept points, and without each one of those.

The face is chosen as in kernels/mesh.py. That module measures, so it tries every face and keeps all
digits. This one runs in every round of the search, so it saves time where two digits will do. It
leaves out the faces that seldom win, and it works from the neighbours' dot products alone.

For a face with the corners a, b and c, seen from the point, let u = b - a and v = c - a. The
point's foot is at a + s u + t v. Its squared distance plus w times the spread is then
a·a + s (w u·u + (1 + w) a·u) + t (w v·v + (1 + w) a·v). Each bracket belongs to one edge, and is
called its slope here.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from pdal_optd.kernels.jit import helper
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import lanes, local_lanes, maximum, minimum, paired, second_of, where
from pdal_optd.kernels.mesh import SPREAD_WEIGHT
from pdal_optd.kernels.neighbours import UNIT_SQUARED, X, Y, Z
from pdal_optd.kernels.triangles import faces_without_each, least_without_each

# Corners are numbered by distance, from 0 for the nearest. A face whose corners' numbers add up to
# more than this seldom wins.
_LIKELY = 11
_EDGES = [edge for edge in combinations(range(NEAREST), 2) if sum(edge) <= _LIKELY]
_TRIANGLES = [abc for abc in combinations(range(NEAREST), 3) if sum(abc) <= _LIKELY]
_EDGE_COUNT, _TRIANGLE_COUNT = len(_EDGES), len(_TRIANGLES)
_FACE_COUNT = _EDGE_COUNT + _TRIANGLE_COUNT
_EDGE_CORNERS = np.array(_EDGES)
# The rows that are kept of each edge: u·u, -a·u, and its slopes for the score and for the error.
_LENGTH, _TOWARD, _SCORE_SLOPE, _ERROR_SLOPE = range(4)
_EDGE_ROWS = 4 * _EDGE_COUNT
# Per triangle: its corners a and c, and the first rows of its edges ab, ac and bc.
_TRIANGLE_PARTS = np.array(
    [(*abc[::2], *(4 * _EDGES.index(edge) for edge in combinations(abc, 2))) for abc in _TRIANGLES]
)
_WITHOUT = faces_without_each([*_EDGES, *_TRIANGLES])
# Rounding hides the foot on a triangle whose squared area is under this share of the fourth power
# of its farthest corner's distance. Its edges then stand in for it.
_SLIVER = 1e-5


@helper
def mesh_errors(near: Any, spread_weight: float, without: Any) -> None:
    """Each point's squared distance from its face, plus `spread_weight` times that face's spread.

    That goes to `without[NEAREST]`. Row k gets what it would be without the k-th neighbour. `near`
    is as `find_neighbours` left it.
    """
    squares, slivers = local_lanes(NEAREST), local_lanes(NEAREST)
    edges, faces = local_lanes(_EDGE_ROWS), local_lanes(_FACE_COUNT)
    for k in range(NEAREST):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        squares[k] = square = x * x + y * y + z * z
        slivers[k] = square * square * _SLIVER
    for n in range(_EDGE_COUNT):
        a, b = _EDGE_CORNERS[n, 0], _EDGE_CORNERS[n, 1]
        dot = near[X + a] * near[X + b] + near[Y + a] * near[Y + b] + near[Z + a] * near[Z + b]
        toward, back = squares[a] - dot, squares[b] - dot
        length = toward + back
        score_slope = back * SPREAD_WEIGHT - toward
        error_slope = back * spread_weight - toward
        edges[4 * n + _LENGTH], edges[4 * n + _TOWARD] = length, toward
        edges[4 * n + _SCORE_SLOPE], edges[4 * n + _ERROR_SLOPE] = score_slope, error_slope
        # The foot never lies beyond b, which is the farther corner.
        s = maximum(toward, 0) / maximum(length, slivers[b] + 1e-30)
        faces[n] = paired(squares[a] + s * score_slope, squares[a] + s * error_slope)
    for n in range(_TRIANGLE_COUNT):
        a, c = _TRIANGLE_PARTS[n, 0], _TRIANGLE_PARTS[n, 1]
        ab, ac, bc = _TRIANGLE_PARTS[n, 2], _TRIANGLE_PARTS[n, 3], _TRIANGLE_PARTS[n, 4]
        uu, vv = edges[ab + _LENGTH], edges[ac + _LENGTH]
        uv = (uu + vv - edges[bc + _LENGTH]) * 0.5
        area = uu * vv - uv * uv  # here s and t are times this
        s = vv * edges[ab + _TOWARD] - uv * edges[ac + _TOWARD]
        t = uu * edges[ac + _TOWARD] - uv * edges[ab + _TOWARD]
        inside, per_area = minimum(minimum(s, t), area - slivers[c] - s - t) > 0, 1 / area
        score = (s * edges[ab + _SCORE_SLOPE] + t * edges[ac + _SCORE_SLOPE]) * per_area
        error = (s * edges[ab + _ERROR_SLOPE] + t * edges[ac + _ERROR_SLOPE]) * per_area
        both = paired(squares[a] + score, squares[a] + error)
        faces[_EDGE_COUNT + n] = where(inside, both, math.inf)

    least = local_lanes(NEAREST)
    least_without_each(faces, _WITHOUT, least)
    best = lanes(math.inf)
    for k in range(NEAREST):
        without[k] = maximum(second_of(least[k]), 0) * near[UNIT_SQUARED]
        best = minimum(least[k], best)
    without[NEAREST] = maximum(second_of(best), 0) * near[UNIT_SQUARED]
