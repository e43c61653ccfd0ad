"""Vertices on one circle, as on any grid, have several Delaunay triangulations.

a---b    a---b
| / |    | \\ |    Another program may draw either diagonal, so a point's error is the largest
d---c    d---c    under any triangle that those vertices can form.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import ACROSS, Triangulation, height_at, offsets, side, turn
from pdal_optd.kernels.jit import helper, inline, int64
from pdal_optd.kernels.predicates import circle_estimate

NEARLY_ON_CIRCLE = 1e-7
_MOST_ON_CIRCLE = 24
_FEW_CORNERS = 6  # of so many, all triangles are tried


class Circle(NamedTuple):
    """Scratch space for what lies on one circle."""

    members: np.ndarray  # the triangles
    corners: np.ndarray  # their vertices, which are two more
    faces: np.ndarray  # (face, 3): the triangles of those that can give a point's largest error
    chords: np.ndarray  # (chord, 2), for `_add_envelope`

    @staticmethod
    def empty() -> "Circle":
        most = _MOST_ON_CIRCLE + 2
        shapes = most, most, (math.comb(most, 3), 3), (most, 2)
        return Circle(*(np.empty(shape, np.int64) for shape in shapes))


@inline
def far_corner(triangles: np.ndarray, triangle: int, edge: int) -> int:
    """The corner of the neighbour across `edge` that is not on that edge."""
    other = triangles[triangle, ACROSS + edge]
    shared = int64(triangles[triangle, edge]) + triangles[triangle, (edge + 1) % 3]
    return int64(triangles[other, 0]) + triangles[other, 1] + triangles[other, 2] - shared


@inline
def on_circle(vertices: np.ndarray, a: int, b: int, c: int, other: int) -> bool:
    """Whether the vertex `other` lies on the circle through a, b and c, or very nearly."""
    value, size = circle_estimate(
        *offsets(vertices, a, b, c, vertices[other, 0], vertices[other, 1])
    )
    return abs(value) <= NEARLY_ON_CIRCLE * size


@helper
def gather_circle(tin: Triangulation, triangle: int, circle: Circle) -> int:
    """Count the triangles that share a triangle's circumcircle, itself among them.

    It fills the `members` and the `corners` of `circle`.
    """
    vertices, triangles = tin.vertices, tin.triangles
    members, corners = circle.members, circle.corners
    a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
    members[0], corners[0], corners[1], corners[2] = triangle, a, b, c
    found, visited = 1, 0
    while visited < found:
        member = members[visited]
        visited += 1
        for edge in range(3):
            other = triangles[member, ACROSS + edge]
            is_new = other >= 0 and found < _MOST_ON_CIRCLE
            for n in range(found):
                is_new &= members[n] != other
            if not is_new:
                continue
            far = far_corner(triangles, member, edge)
            if on_circle(vertices, a, b, c, far):
                members[found], corners[found + 2] = other, far
                found += 1
    return found


@inline
def _sort_around(vertices: np.ndarray, corners: np.ndarray, count: int) -> bool:
    """Put the `corners` in anticlockwise order. Returns whether they are then strictly convex."""
    for n in range(2, count):
        place = n
        while place > 1 and turn(vertices, corners[0], corners[place - 1], corners[place]) < 0:
            corners[place - 1], corners[place] = corners[place], corners[place - 1]
            place -= 1
    for n in range(count):
        if turn(vertices, corners[n], corners[(n + 1) % count], corners[(n + 2) % count]) <= 0:
            return False
    return True


@inline
def _add_envelope(vertices: np.ndarray, circle: Circle, count: int, up: float, first: int) -> None:
    """List the highest triangulation of the sorted corners, or if `up` is -1 the lowest.

    Its faces go into the rows from `first` on. Each chord gets the apex whose plane has no corner
    over it, which leaves two shorter chords.
    """
    corners, chords, queued = circle.corners, circle.chords, 1
    chords[0, 0], chords[0, 1] = 0, count - 1
    for number in range(count - 2):
        start, end = chords[number, 0], chords[number, 1]
        a, c, apex = corners[start], corners[end], start + 1
        for n in range(start + 2, end):
            x, y, z = vertices[corners[n], 0], vertices[corners[n], 1], vertices[corners[n], 2]
            if up * (z - height_at(vertices, a, corners[apex], c, x, y)) > 0:
                apex = n
        face = circle.faces[first + number]
        face[0], face[1], face[2] = a, corners[apex], c
        for low, high in ((start, apex), (apex, end)):
            if high - low > 1:
                chords[queued, 0], chords[queued, 1] = low, high
                queued += 1


@helper
def list_faces(vertices: np.ndarray, circle: Circle, count: int) -> int:
    """Fill the circle's `faces` from the first `count` of its corners. Returns how many they are.

    Every triangle lies between the highest and the lowest triangulation, so those two suffice.
    """
    corners, faces, listed = circle.corners, circle.faces, 0
    if count > _FEW_CORNERS and _sort_around(vertices, corners, count):
        _add_envelope(vertices, circle, count, 1.0, 0)
        _add_envelope(vertices, circle, count, -1.0, count - 2)
        return 2 * (count - 2)
    for i in range(count):
        for j in range(i):
            for k in range(j):
                faces[listed, 0], faces[listed, 1], faces[listed, 2] = (
                    corners[i],
                    corners[j],
                    corners[k],
                )
                listed += 1
    return listed


@inline
def worst_error(
    vertices: np.ndarray, faces: np.ndarray, count: int, x: float, y: float, z: float
) -> float:
    """A point's largest error under any of the first `count` of the `faces`."""
    error = 0.0
    for face in range(count):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        turns = side(vertices, a, b, x, y), side(vertices, b, c, x, y), side(vertices, c, a, x, y)
        if (min(turns) >= 0) != (max(turns) <= 0):
            error = max(error, abs(height_at(vertices, a, b, c, x, y) - z))
    return error
