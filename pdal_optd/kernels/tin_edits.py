"""Trial edits of a Delaunay triangulation: remove a vertex, insert another, and undo both.

A vertex is removed by gift-wrapping its hole, and inserted by the Bowyer-Watson algorithm. Both
decide in plain floats. That is safe, because an edit stays only if `is_only_delaunay` then finds
every new edge to be Delaunay by a clear margin.

An edit touches only triangles whose corners all lie in its block, a range of the sites. So threads
can edit different blocks of one triangulation at once.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    HULL,
    TRIANGLES,
    Triangulation,
    behind,
    corner_at,
    join,
    offsets,
    side,
)
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.predicates import circle_estimate
from pdal_optd.kernels.ties import NEARLY_ON_CIRCLE, far_corner

# A triangle's row has its corners and neighbours, as in delaunay.py, and then these.
FIRST_POINT, IN_CAVITY = 6, 7
MOST_EDGES = 30  # at a vertex that is to be removed, or in the cavity of one that is inserted
MOST_TRIANGLES = 2 * MOST_EDGES + 4  # that one edit may make
BEYOND_BLOCK = -1  # in place of a count, for an edit that only a larger block can make


class Mesh(NamedTuple):
    """A triangulation whose corners are sites, with a list of the other sites in each triangle."""

    sites: np.ndarray  # (n, 3): X and Y on the lattice, and the height
    triangles: np.ndarray  # (triangle, 8), as described above
    following: np.ndarray  # per site: the next one in its triangle's list, or -1

    @staticmethod
    def of(tin: Triangulation, sites: np.ndarray) -> "Mesh":
        """Its lists are empty."""
        triangles = tin.triangles[: tin.counts[TRIANGLES]].copy()
        triangles[:, :3] = tin.site[triangles[:, :3]]
        triangles[:, FIRST_POINT], triangles[:, IN_CAVITY] = -1, 0
        return Mesh(sites, triangles, np.empty(len(sites), np.int32))

    def vertex_homes(self) -> np.ndarray:
        """Per site: a triangle that has it as a corner; -1 if it is no vertex."""
        homes = np.full(len(self.sites), -1, np.int32)
        homes[self.triangles[:, :3]] = np.arange(len(self.triangles))[:, None]
        return homes


class Edit(NamedTuple):
    """The scratch space of one thread. The functions here return how much of it they have used."""

    block: tuple[int, int]  # the first site that may be touched, and the one after the last
    most_edges: int
    star: np.ndarray  # the triangles that were around the removed vertex, anticlockwise
    rim: np.ndarray  # (edge, 3): an edge's two ends, and the entry for what lies outside it
    chords: np.ndarray  # (chord, 3): the same, for the hole's chords that have no triangle yet
    cavity: np.ndarray  # the triangles that the inserted vertex replaces
    made: np.ndarray  # the triangles that the edit has made so far
    journal: np.ndarray  # (row, 9): a triangle's row before a change, and then its number
    journal_size: np.ndarray  # (1,)

    @staticmethod
    def for_block(block: slice, most_edges: int = MOST_EDGES) -> "Edit":
        star, cavity, made = np.empty((3, MOST_TRIANGLES), np.int64)
        rim, chords = np.empty((2, MOST_TRIANGLES, 3), np.int64)
        journal, size = np.empty((4 * MOST_TRIANGLES, 9), np.int32), np.zeros(1, np.int64)
        ends = block.start, block.stop
        return Edit(ends, most_edges, star, rim, chords, cavity, made, journal, size)


@inline
def add_to_list(mesh: Mesh, triangle: int, site: int) -> None:
    mesh.following[site] = mesh.triangles[triangle, FIRST_POINT]
    mesh.triangles[triangle, FIRST_POINT] = site


@kernel
def list_points(mesh: Mesh, homes: np.ndarray) -> None:
    """Put each site into the list of its triangle in `homes` (n,), unless that is negative."""
    for site, triangle in enumerate(homes):
        if triangle >= 0:
            add_to_list(mesh, triangle, site)


@inline
def in_block(edit: Edit, site: int) -> bool:
    return edit.block[0] <= site < edit.block[1]


@inline
def _save(mesh: Mesh, edit: Edit, triangle: int) -> None:
    if triangle >= 0:
        row = edit.journal_size[0]
        for column in range(8):
            edit.journal[row, column] = mesh.triangles[triangle, column]
        edit.journal[row, 8], edit.journal_size[0] = triangle, row + 1


@inline
def undo(mesh: Mesh, edit: Edit) -> None:
    for row in range(edit.journal_size[0] - 1, -1, -1):
        for column in range(8):
            mesh.triangles[edit.journal[row, 8], column] = edit.journal[row, column]


@inline
def _in_circle(sites: np.ndarray, a: int, b: int, c: int, other: int) -> bool:
    return circle_estimate(*offsets(sites, a, b, c, sites[other, 0], sites[other, 1]))[0] > 0


@inline
def _across_the_hull(mesh: Mesh, edit: Edit, vertex: int, last: int, triangle: int) -> int:
    """The first triangle of a star that the hull cuts open after the neighbour `last`.

    It is -1 unless the hull runs straight on there, and that star lies in the block.
    """
    sites, triangles = mesh.sites, mesh.triangles
    for _ in range(edit.most_edges):
        corner = corner_at(triangles, triangle, vertex)
        first, other = triangles[triangle, (corner + 1) % 3], triangles[triangle, ACROSS + corner]
        if other < HULL or not in_block(edit, first):
            break
        if other == HULL:
            is_straight = side(sites, last, first, sites[vertex, 0], sites[vertex, 1]) == 0
            return triangle if is_straight else -1
        triangle = int64(other)
    return -1


@inline
def find_star(mesh: Mesh, edit: Edit, vertex: int, home: int) -> tuple[int, int]:
    """Begin an edit: fill `star` and `rim` by walking round a vertex from its triangle `home`.

    Returns how many triangles and edges they have; on the hull, the rim has one more. The first is
    0 or BEYOND_BLOCK if the vertex cannot go here, as on a wall or at a corner of the hull.
    """
    triangles, triangle, edges = mesh.triangles, home, 0
    edit.journal_size[0] = 0
    for count in range(edit.most_edges):
        corner = corner_at(triangles, triangle, vertex)
        after, before = (corner + 1) % 3, (corner + 2) % 3
        edit.star[count], edit.rim[edges, 0] = triangle, triangles[triangle, after]
        edit.rim[edges, 2], edges = triangles[triangle, ACROSS + after], edges + 1
        last, other = triangles[triangle, before], triangles[triangle, ACROSS + before]
        if not (in_block(edit, triangles[triangle, after]) and in_block(edit, last)):
            return BEYOND_BLOCK, 0
        if other < HULL:
            break
        triangle = int64(other)
        if other == HULL:
            edit.rim[edges, 0], edit.rim[edges, 2], edges = last, HULL, edges + 1
            triangle = _across_the_hull(mesh, edit, vertex, last, home)
            if triangle < 0:
                return BEYOND_BLOCK, 0
        if triangle == home:
            edit.star[count + 1] = -1
            return count + 1, edges
    return 0, 0


@inline
def fill_hole(mesh: Mesh, edit: Edit, edges: int) -> bool:
    """Replace a star with so many `edges` by two triangles fewer than that, listed in `made`.

    a-------b        a-------b
    | \\   / |        | \\     |     Each chord gets the apex whose circumcircle is empty.
    |   v   |   ->   |   \\   |     Returns whether every chord had one.
    | /   \\ |        |     \\ |
    d-------c        d-------c
    """
    sites, triangles, rim, chords = mesh.sites, mesh.triangles, edit.rim, edit.chords
    for n in range(edges):
        _save(mesh, edit, edit.star[n])
        _save(mesh, edit, behind(rim[n, 2]))
    chords[0, 0], chords[0, 1], chords[0, 2] = 0, edges - 1, rim[edges - 1, 2]
    queued = 1
    for n in range(edges - 2):
        first, last, apex = chords[n, 0], chords[n, 1], -1
        a, c = rim[first, 0], rim[last, 0]
        for between in range(first + 1, last):
            b = rim[between, 0]
            if side(sites, c, a, sites[b, 0], sites[b, 1]) > 0 and (
                apex < 0 or _in_circle(sites, a, rim[apex, 0], c, b)
            ):
                apex = between
        if apex < 0:
            return False
        edit.made[n] = triangle = edit.star[n]
        triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2] = a, rim[apex, 0], c
        join(triangles, triangle, 2, chords[n, 2])
        for edge, low, high in ((0, first, apex), (1, apex, last)):
            if high - low > 1:
                chords[queued, 0], chords[queued, 1], chords[queued, 2] = low, high, triangle
                queued += 1
            else:
                join(triangles, triangle, edge, rim[low, 2])
    return True


@inline
def find_cavity(mesh: Mesh, edit: Edit, site: int, home: int) -> tuple[int, int]:
    """Fill `cavity` with the triangles whose circumcircle holds a site, and `rim` with its edges.

    The site lies in `home`. The triangles are flagged IN_CAVITY. Returns how many they are, or 0 or
    BEYOND_BLOCK; and how many edges. An edge of the hull on which the site lies is left out.
    """
    sites, triangles, cavity, rim = mesh.sites, mesh.triangles, edit.cavity, edit.rim
    _save(mesh, edit, home)
    cavity[0], triangles[home, IN_CAVITY] = home, 1
    found, visited, edges, split = 1, 0, 0, 0
    while visited < found:
        triangle = cavity[visited]
        visited += 1
        for edge in range(3):
            other = int64(triangles[triangle, ACROSS + edge])
            if other >= 0 and triangles[other, IN_CAVITY]:
                continue
            a, b = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
            far = far_corner(triangles, triangle, edge) if other >= 0 else -1
            if far >= 0 and _in_circle(sites, b, a, far, site):
                if found == edit.most_edges:
                    return 0, 0
                if not in_block(edit, far):
                    return BEYOND_BLOCK, 0
                _save(mesh, edit, other)
                cavity[found], triangles[other, IN_CAVITY] = other, 1
                found += 1
            elif other == HULL and side(sites, a, b, sites[site, 0], sites[site, 1]) == 0:
                split += 1
            else:
                rim[edges, 0], rim[edges, 1], rim[edges, 2] = a, b, other
                edges += 1
    return found if edges + split == found + 2 and split < 2 else 0, edges


@inline
def fill_cavity(mesh: Mesh, edit: Edit, site: int, size: int, edges: int, made: int) -> int:
    """Replace the cavity by a fan around the site, after `fill_hole` has `made` so many triangles.

    The fan has a triangle for each of the `edges`. Beyond the cavity's `size`, it takes the rows
    that follow the hole's in `star`. Returns how many triangles `made` then lists in all.
    """
    triangles, rim, fan, listed = mesh.triangles, edit.rim, edit.made, edges
    for n in range(made):
        if not triangles[edit.star[n], IN_CAVITY]:
            fan[listed] = edit.star[n]
            listed += 1
    for n in range(edges):
        fan[n] = triangle = edit.cavity[n] if n < size else edit.star[made + n - size]
        triangles[triangle, 0], triangles[triangle, 1] = rim[n, 0], rim[n, 1]
        triangles[triangle, 2], triangles[triangle, IN_CAVITY] = site, 0
        triangles[triangle, ACROSS + 1] = triangles[triangle, ACROSS + 2] = HULL
        _save(mesh, edit, behind(rim[n, 2]))
        join(triangles, triangle, 0, rim[n, 2])
    for n in range(edges):
        after = -1
        for other in range(edges):
            after = other if rim[other, 0] == rim[n, 1] else after
        if after >= 0:
            triangles[fan[n], ACROSS + 1], triangles[fan[after], ACROSS + 2] = fan[after], fan[n]
    return listed


@inline
def is_only_delaunay(mesh: Mesh, made: np.ndarray) -> bool:
    """Whether every Delaunay triangulation of the vertices has the triangles `made`.

    Where four vertices lie on one circle, another program might take the other diagonal.
    """
    sites, triangles = mesh.sites, mesh.triangles
    for triangle in made:
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        if side(sites, a, b, sites[c, 0], sites[c, 1]) <= 0:
            return False
        for edge in range(3):
            if triangles[triangle, ACROSS + edge] >= 0:
                far = far_corner(triangles, triangle, edge)
                value, size = circle_estimate(
                    *offsets(sites, a, b, c, sites[far, 0], sites[far, 1])
                )
                if value >= -NEARLY_ON_CIRCLE * size:
                    return False
    return True
