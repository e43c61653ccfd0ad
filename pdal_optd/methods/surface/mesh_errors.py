"""A point's error under the mesh of its eight nearest kept points, and without each one of those.

The face is chosen as in kernels/mesh.py. That module measures, so it tries every face and keeps all
digits. This one runs in every round of the search, so it saves time where two digits will do. It
leaves out the faces that seldom win, and it works from the neighbours' dot products alone.

For a face with the corners a, b and c, seen from the point, let u = b - a and v = c - a. The
point's foot is at a + s u + t v. Its squared distance plus w times the spread is then
a·a + s (w u·u + (1 + w) a·u) + t (w v·v + (1 + w) a·v). Each bracket belongs to one edge, and is
called its slope here.
"""

from itertools import combinations
from typing import Any

import numpy as np

from pdal_optd.kernels.jit import helper
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import local_lanes, maximum, negative_with, paired, second_of
from pdal_optd.kernels.mesh import SPREAD_WEIGHT
from pdal_optd.kernels.neighbours import UNIT_SQUARED, X, Y, Z
from pdal_optd.kernels.without_each import (
    SET_ROWS,
    clear_sets,
    enter_face,
    least_without_each,
    rows_of_face,
)

# Corners are numbered by distance, from 0 for the nearest. A face whose corners' numbers add up to
# more than this seldom wins.
_LIKELY = 11
_EDGES = [edge for edge in combinations(range(NEAREST), 2) if sum(edge) <= _LIKELY]
_TRIANGLES = [abc for abc in combinations(range(NEAREST), 3) if sum(abc) <= _LIKELY]
_EDGE_COUNT, _TRIANGLE_COUNT = len(_EDGES), len(_TRIANGLES)
# Per edge: its corners a and b, and its two rows among the sets.
_EDGE_PARTS = np.array([(*edge, *rows_of_face(edge)) for edge in _EDGES])
# The rows that are kept of each edge: u·u, -a·u, b·u, and its slopes for the score and the error.
_LENGTH, _TOWARD, _BACK, _SCORE_SLOPE, _ERROR_SLOPE, _PER_EDGE = range(6)
_EDGE_ROWS = _PER_EDGE * _EDGE_COUNT
# Per triangle: its corners a and c, the first rows of its edges ab, ac and bc, and its sets' rows.
_TRIANGLE_PARTS = np.array(
    [
        (
            *abc[::2],
            *(_PER_EDGE * _EDGES.index(e) for e in combinations(abc, 2)),
            *rows_of_face(abc),
        )
        for abc in _TRIANGLES
    ]
)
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
    edges, sets = local_lanes(_EDGE_ROWS), local_lanes(SET_ROWS)
    clear_sets(sets)
    for k in range(NEAREST):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        squares[k] = square = x * x + y * y + z * z
        slivers[k] = square * square * _SLIVER + 1e-30
    for n in range(_EDGE_COUNT):
        a, b, ab = _EDGE_PARTS[n, 0], _EDGE_PARTS[n, 1], _PER_EDGE * n
        dot = near[X + a] * near[X + b] + near[Y + a] * near[Y + b] + near[Z + a] * near[Z + b]
        toward, back = squares[a] - dot, squares[b] - dot
        length = toward + back
        score_slope = back * SPREAD_WEIGHT - toward
        error_slope = back * spread_weight - toward
        edges[ab + _LENGTH], edges[ab + _TOWARD], edges[ab + _BACK] = length, toward, back
        edges[ab + _SCORE_SLOPE], edges[ab + _ERROR_SLOPE] = score_slope, error_slope
        # The foot never lies beyond b, which is the farther corner.
        s = maximum(toward, 0) / maximum(length, slivers[b])
        both = paired(squares[a] + s * score_slope, squares[a] + s * error_slope)
        enter_face(sets, _EDGE_PARTS[n, 2], _EDGE_PARTS[n, 3], both)
    for n in range(_TRIANGLE_COUNT):
        a, c = _TRIANGLE_PARTS[n, 0], _TRIANGLE_PARTS[n, 1]
        ab, ac, bc = _TRIANGLE_PARTS[n, 2], _TRIANGLE_PARTS[n, 3], _TRIANGLE_PARTS[n, 4]
        uu, vv = edges[ab + _LENGTH], edges[ac + _LENGTH]
        uv = edges[ab + _TOWARD] + (edges[ac + _BACK] - edges[bc + _BACK])
        area = uu * vv - uv * uv  # here s and t are times this
        s = vv * edges[ab + _TOWARD] - uv * edges[ac + _TOWARD]
        t = uu * edges[ac + _TOWARD] - uv * edges[ab + _TOWARD]
        per_area = 1 / area
        score = (s * edges[ab + _SCORE_SLOPE] + t * edges[ac + _SCORE_SLOPE]) * per_area
        error = (s * edges[ab + _ERROR_SLOPE] + t * edges[ac + _ERROR_SLOPE]) * per_area
        both = paired(squares[a] + score, squares[a] + error)
        if_inside = negative_with(both, s, t, area - slivers[c] - s - t)
        enter_face(sets, _TRIANGLE_PARTS[n, 5], _TRIANGLE_PARTS[n, 6], if_inside)

    least_without_each(sets, without)
    for k in range(NEAREST + 1):
        without[k] = maximum(second_of(without[k]), 0) * near[UNIT_SQUARED]
