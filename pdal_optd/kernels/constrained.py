"""The constrained Delaunay triangulation: one that has some given edges, its walls.

Each is forced in by Anglada's algorithm. The triangles that it crosses are taken out, and the two
polygons beside it are triangulated again:

        l1----l2                l1----l2
       / | \\  | \\              /  \\  /  \\
      a  |  \\ |  b     ->     a==========b
       \\ |   \\| /              \\  /  \\  /
        r1----r2                r1----r2

Vertices that come later leave the walls standing, since no edit reaches through one.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    HULL,
    HULL_WALL,
    MARK,
    SEARCHES,
    VERTICES,
    DelaunaySurface,
    Triangulation,
    behind,
    corner_at,
    fill_polygon,
    insert_in_rounds,
    join,
    locate,
    offsets,
    triangulate,
    turn,
    walled,
)
from pdal_optd.kernels.jit import helper, int64, kernel
from pdal_optd.kernels.lattice import convex_hull, sites_of
from pdal_optd.kernels.predicates import circle_sign
from pdal_optd.kernels.ties import far_corner

_FAULTS = (
    None,
    "a triangle runs clockwise, or has no area",
    "a triangle's neighbour does not name it in turn",
    "an edge that is no wall is not Delaunay",
)


class _Corridor(NamedTuple):
    """Scratch space for what an edge crosses. The rings are as `fill_polygon` takes them."""

    crossed: np.ndarray  # the triangles
    right: np.ndarray  # the ring on the edge's right, from its start
    left: np.ndarray  # the one on its left, which is filled from the last row backward
    chords: np.ndarray


@helper
def _leaving(tin: Triangulation, start: int, end: int, triangle: int) -> int:
    """The triangle around the vertex `start` in which the way to `end` begins."""
    vertices, triangles, turning = tin.vertices, tin.triangles, 2
    triangle, _ = locate(vertices, triangles, triangle, vertices[start, 0], vertices[start, 1])
    while True:
        corner = corner_at(triangles, triangle, start)
        right, left = triangles[triangle, (corner + 1) % 3], triangles[triangle, (corner + 2) % 3]
        if turn(vertices, start, right, end) >= 0 >= turn(vertices, start, left, end):
            return triangle
        other = behind(triangles[triangle, ACROSS + (corner + turning) % 3])
        if other == HULL:
            turning = 0  # clockwise from here on
        else:
            triangle = other


@helper
def _cut_off_twins(tin: Triangulation, ring: np.ndarray) -> bool:
    """Find the edges of a ring that have crossed triangles on both sides, and part those sides."""
    found = False
    for n in range(len(ring) - 1):
        outside = behind(ring[n, 1])
        if outside != HULL and tin.triangles[outside, MARK] == tin.counts[SEARCHES]:
            ring[n, 1], found = HULL if ring[n, 1] >= 0 else HULL_WALL, True
    return found


@helper
def _join_twins(triangles: np.ndarray, made: np.ndarray) -> None:
    for triangle in made:
        for edge in range(3):
            entry = triangles[triangle, ACROSS + edge]
            start, end = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
            for other in made[: len(made) if behind(entry) == HULL else 0]:
                corner = corner_at(triangles, other, end)
                if triangles[other, corner] == end and triangles[other, (corner + 1) % 3] == start:
                    join(triangles, triangle, edge, other if entry == HULL else walled(other))


@helper
def _force(tin: Triangulation, start: int, end: int, triangle: int, corridor: _Corridor) -> int:
    """Make a wall from `start`, where it leaves through `triangle`, to the first vertex on the way.

    Returns that vertex; or -1 if another wall is in the way.
    """
    vertices, triangles, (crossed, right, left, chords) = tin.vertices, tin.triangles, corridor
    corner = corner_at(triangles, triangle, start)
    for edge, neighbour in ((corner, (corner + 1) % 3), ((corner + 2) % 3, (corner + 2) % 3)):
        if turn(vertices, start, end, triangles[triangle, neighbour]) == 0:  # the edge is there
            join(triangles, triangle, edge, walled(behind(triangles[triangle, ACROSS + edge])))
            return int64(triangles[triangle, neighbour])
    tin.counts[SEARCHES] += 1
    crossed[0], triangles[triangle, MARK] = triangle, tin.counts[SEARCHES]
    edge, before = (corner + 1) % 3, (corner + 2) % 3  # the edge to cross runs from right to left
    right[0, 0], right[0, 1] = start, triangles[triangle, ACROSS + corner]
    left[-1, 0] = start
    left[-2, 0], left[-2, 1] = triangles[triangle, before], triangles[triangle, ACROSS + before]
    count, on_right, on_left, bend, far = 1, 1, 2, 1.0, int64(-1)
    while bend != 0:
        if triangles[triangle, ACROSS + edge] < 0:
            return -1
        far, last_right = far_corner(triangles, triangle, edge), triangles[triangle, edge]
        triangle = int64(triangles[triangle, ACROSS + edge])
        crossed[count], triangles[triangle, MARK], count = triangle, tin.counts[SEARCHES], count + 1
        corner, bend = corner_at(triangles, triangle, far), turn(vertices, start, end, far)
        before = (corner + 2) % 3
        if bend <= 0:
            right[on_right, 0] = last_right
            right[on_right, 1], on_right = triangles[triangle, ACROSS + before], on_right + 1
        if bend >= 0:
            on_left += 1
            left[-on_left, 0], left[-on_left, 1] = far, triangles[triangle, ACROSS + corner]
        edge = corner if bend < 0 else before
    right[on_right, 0], right[on_right, 1], left[-1, 1] = far, HULL_WALL, walled(crossed[0])
    right_ring, left_ring = right[: on_right + 1], left[len(left) - on_left :]
    has_twins = _cut_off_twins(tin, right_ring) | _cut_off_twins(tin, left_ring)
    fill_polygon(tin, right_ring, crossed[:count], chords)
    fill_polygon(tin, left_ring, crossed[on_right - 1 : count], chords)
    if has_twins:
        _join_twins(triangles, crossed[:count])
    return far


@kernel
def _force_all(tin: Triangulation, edges: np.ndarray, corridor: _Corridor) -> bool:
    """Make walls of the `edges` (m, 2) between vertices. Returns False if two of them cross."""
    triangle = int64(0)
    for n in range(len(edges)):
        start, end = edges[n, 0], edges[n, 1]
        while start != end:
            triangle = _leaving(tin, start, end, triangle)
            start = _force(tin, start, end, triangle, corridor)
            if start < 0:
                return False
    return True


def triangulate_with_walls(
    sites: np.ndarray, edges: np.ndarray, seeds: np.ndarray, spare_vertices: int = 0
) -> Triangulation:
    """Triangulate the `edges` (m, 2), and the `seeds`; all are rows of `sites` (n, 3).

    Edges meet only at vertices, and no two of those share a place. A seed on a wall is left out.
    """
    ends = np.unique(edges)
    both = np.append(ends, seeds)
    hull = both[convex_hull(sites[both])]
    tin = triangulate(sites, hull, ends, len(seeds) + spare_vertices)
    count = int(tin.counts[VERTICES])
    in_order = np.argsort(tin.site[:count])
    walls = in_order[np.searchsorted(tin.site[in_order], edges)]
    right, left = np.empty((2, 2 * count + 2, 2), np.int64)
    corridor = _Corridor(tin.cavity, right, left, np.empty((2 * count, 3), np.int64))
    is_forced = _force_all(tin, np.ascontiguousarray(walls[edges[:, 0].argsort()]), corridor)
    assert is_forced, "the edges do not cross"
    insert_in_rounds(tin, sites, seeds)
    return tin


class ConstrainedSurface(DelaunaySurface):
    """The surface of some points (3, n), with `edges` (m, 2) between them. They span an area."""

    def __init__(
        self, xyz: np.ndarray, edges: np.ndarray, factor: float, spare_vertices: int = 0
    ) -> None:
        self.factor, (sites, self._order) = factor, sites_of(xyz, factor)
        walls = np.argsort(self._order)[edges]
        seeds = np.setdiff1d(np.arange(len(sites)), walls)
        self.tin = triangulate_with_walls(sites, walls, seeds, spare_vertices)


@kernel
def _first_fault(vertices: np.ndarray, triangles: np.ndarray, rows: np.ndarray) -> int:
    """An index into _FAULTS."""
    for triangle in rows:
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        if turn(vertices, a, b, c) <= 0:
            return 1
        for edge in range(3):
            entry = triangles[triangle, ACROSS + edge]
            other, end = behind(entry), triangles[triangle, (edge + 1) % 3]
            if other == HULL:
                continue
            its_edge = corner_at(triangles, other, end)
            if (
                triangles[other, its_edge] != end
                or triangles[other, (its_edge + 1) % 3] != triangles[triangle, edge]
                or triangles[other, ACROSS + its_edge]
                != (triangle if entry >= 0 else walled(triangle))
            ):
                return 2
            far = triangles[other, (its_edge + 2) % 3]
            x, y = vertices[far, 0], vertices[far, 1]
            if entry >= 0 and circle_sign(*offsets(vertices, a, b, c, x, y)) > 0:
                return 3
    return 0


def fault_in(vertices: np.ndarray, triangles: np.ndarray, rows: np.ndarray) -> str | None:
    """What keeps these `rows` of `triangles` from being a constrained Delaunay triangulation."""
    if fault := _FAULTS[_first_fault(vertices, triangles, rows)]:
        return fault
    on_hull = np.isin(triangles[rows, ACROSS : ACROSS + 3], (HULL, HULL_WALL)).sum()
    if len(rows) != 2 * len(np.unique(triangles[rows, :3])) - on_hull - 2:  # Euler's formula
        return "it has a hole, or is in pieces"
    return None
