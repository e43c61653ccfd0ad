"""Trial edits of a Delaunay triangulation: remove a vertex, insert another, and undo both.

A vertex is removed by gift-wrapping its hole, and inserted by the Bowyer-Watson algorithm. Both
decide in plain floats. That is safe, because an edit stays only if `is_only_delaunay` then finds
every new edge to be Delaunay by a clear margin.

An edit touches only triangles whose corners all lie in its block, a range of the sites. So threads
can edit different blocks of one triangulation at once.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import ACROSS, join, offsets, side
from pdal_optd.kernels.jit import inline, int64
from pdal_optd.kernels.predicates import circle_estimate
from pdal_optd.kernels.ties import NEARLY_ON_CIRCLE, far_corner

# A triangle's row has its corners and neighbours, as in kernels/delaunay.py, and then these.
FIRST_POINT, IN_CAVITY = 6, 7
MOST_TRIANGLES = 48  # that one edit may make
_MOST_EDGES = 14  # at a vertex that is to be removed, or in the cavity of one that is inserted


class Mesh(NamedTuple):
    """A triangulation whose corners are sites, with a list of the other sites in each triangle."""

    sites: np.ndarray  # (n, 3): X and Y on the lattice, and the height
    triangles: np.ndarray  # (triangle, 8), as described above
    following: np.ndarray  # per site: the next one in its triangle's list, or -1


class Edit(NamedTuple):
    """The scratch space of one thread. The functions here return how much of it they have used."""

    block: tuple[int, int]  # the first site that may be touched, and the one after the last
    star: np.ndarray  # the triangles that were around the removed vertex, anticlockwise
    rim: np.ndarray  # (edge, 3): an edge's two ends, and the triangle outside it
    chords: np.ndarray  # (chord, 3): the same, for the hole's chords that have no triangle yet
    cavity: np.ndarray  # the triangles that the inserted vertex replaces
    made: np.ndarray  # the triangles that the edit has made so far
    journal: np.ndarray  # (row, 9): a triangle's row before a change, and then its number
    journal_size: np.ndarray  # (1,)

    @staticmethod
    def for_block(block: slice) -> "Edit":
        star, cavity, made = np.empty((3, MOST_TRIANGLES), np.int64)
        rim, chords = np.empty((2, MOST_TRIANGLES, 3), np.int64)
        journal = np.empty((4 * MOST_TRIANGLES, 9), np.int32)
        ends = block.start, block.stop
        return Edit(ends, star, rim, chords, cavity, made, journal, np.zeros(1, np.int64))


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
def find_star(mesh: Mesh, edit: Edit, vertex: int, home: int) -> int:
    """Begin an edit: fill `star` and `rim` by walking round a vertex from its triangle `home`.

    Returns the number of triangles; 0 if the vertex is on the hull, or has a neighbour outside the
    block.
    """
    triangles, triangle = mesh.triangles, home
    edit.journal_size[0] = 0
    for count in range(_MOST_EDGES):
        corner = int64(triangles[triangle, 1] == vertex) + 2 * (triangles[triangle, 2] == vertex)
        after, before = (corner + 1) % 3, (corner + 2) % 3
        edit.star[count], edit.rim[count, 0] = triangle, triangles[triangle, after]
        edit.rim[count, 2] = triangles[triangle, ACROSS + after]
        triangle = int64(triangles[triangle, ACROSS + before])
        if triangle < 0 or not in_block(edit, edit.rim[count, 0]):
            break
        if triangle == home:
            return count + 1
    return 0


@inline
def fill_hole(mesh: Mesh, edit: Edit, edges: int) -> bool:
    """Replace the star of so many `edges` by two triangles fewer, and list those in `made`.

    Each chord gets the apex whose circumcircle is empty. Returns whether every chord had one.
    """
    sites, triangles, rim, chords = mesh.sites, mesh.triangles, edit.rim, edit.chords
    for n in range(edges):
        _save(mesh, edit, edit.star[n])
        _save(mesh, edit, rim[n, 2])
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
def find_cavity(mesh: Mesh, edit: Edit, site: int, home: int) -> int:
    """Fill `cavity` with the triangles whose circumcircle holds a site, and `rim` with its edges.

    The site lies in `home`. The triangles are flagged IN_CAVITY. Returns their number; 0 if they
    are too many, or leave the block.
    """
    triangles, cavity, rim = mesh.triangles, edit.cavity, edit.rim
    cavity[0], triangles[home, IN_CAVITY] = home, 1
    found, visited, edges = 1, 0, 0
    while visited < found:
        triangle = cavity[visited]
        visited += 1
        for edge in range(3):
            other = int64(triangles[triangle, ACROSS + edge])
            if other >= 0 and triangles[other, IN_CAVITY]:
                continue
            a, b = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
            far = far_corner(triangles, triangle, edge) if other >= 0 else -1
            if far >= 0 and _in_circle(mesh.sites, b, a, far, site):
                if found == _MOST_EDGES or not in_block(edit, far):
                    return 0
                _save(mesh, edit, other)
                cavity[found], triangles[other, IN_CAVITY] = other, 1
                found += 1
            else:
                rim[edges, 0], rim[edges, 1], rim[edges, 2] = a, b, other
                edges += 1
    return found if edges == found + 2 else 0


@inline
def fill_cavity(mesh: Mesh, edit: Edit, site: int, size: int, made: int) -> int:
    """Replace the cavity by a fan around the site, after `fill_hole` has `made` so many triangles.

    The fan has two triangles more than the cavity's `size`, and takes those that the hole spared.
    Returns how many triangles `made` then lists in all.
    """
    triangles, rim, fan, listed = mesh.triangles, edit.rim, edit.made, size + 2
    for n in range(made):
        if not triangles[edit.star[n], IN_CAVITY]:
            fan[listed] = edit.star[n]
            listed += 1
    for n in range(size + 2):
        fan[n] = triangle = edit.cavity[n] if n < size else edit.star[made + n - size]
        triangles[triangle, 0], triangles[triangle, 1] = rim[n, 0], rim[n, 1]
        triangles[triangle, 2], triangles[triangle, IN_CAVITY] = site, 0
        _save(mesh, edit, rim[n, 2])
        join(triangles, triangle, 0, rim[n, 2])
    for n in range(size + 2):
        after = 0
        for other in range(size + 2):
            after = other if rim[other, 0] == rim[n, 1] else after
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
