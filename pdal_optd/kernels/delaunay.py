"""The Delaunay triangulation of points in plan, and heights on the surface that it makes.

It uses Bowyer-Watson insertion: the triangles whose circumcircle holds the new point (the cavity)
are replaced by a fan of triangles around it. It starts from the convex hull, so no outer triangle
is needed. The input points are called sites. Their X and Y are whole numbers (see lattice.py),
which makes every decision exact.

A triangle is a row of int32: three vertices anticlockwise, then the neighbour across the edge that
leaves each vertex (HULL if there is none), then the number of the last search that visited it.

An edge that must stay is a wall (see constrained.py). The neighbour across a wall is stored as a
negative number, so every edit stops there as it does at the hull. Only `behind` looks through.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel
from pdal_optd.kernels.keys import GOLDEN_RATIO
from pdal_optd.kernels.lattice import convex_hull, finest_factor, sites_of
from pdal_optd.kernels.predicates import circle_sign, orientation
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel

ACROSS, MARK = 3, 6
HULL, HULL_WALL = -1, -2  # in place of a neighbour
VERTICES, TRIANGLES, SEARCHES = range(3)
Place = tuple[float, float, float]
# A range of sites: the first, and the first after it. A triangle belongs to a region if all of its
# corners were made from those sites.
Region = tuple[int, int]
ANYWHERE = (0, 0)


class Triangulation(NamedTuple):
    """A triangulation with space to grow, and the scratch space that an insertion needs."""

    vertices: np.ndarray  # (vertex, 3): X and Y on the lattice, and the height
    site: np.ndarray  # per vertex, the site that it was made from
    triangles: np.ndarray  # (triangle, 8), as described above
    counts: np.ndarray  # how many VERTICES, TRIANGLES and SEARCHES there are so far
    cavity: np.ndarray  # the triangles that the last insertion replaced
    fan: np.ndarray  # the triangles that the last insertion made, anticlockwise
    # (vertex, 2): the next vertex along the cavity's edge, and the triangle outside.
    rim: np.ndarray


@inline
def side(vertices: np.ndarray, a: int, b: int, x: float, y: float) -> float:
    """Positive if (x, y) lies left of the line from vertex a to vertex b, and zero if on it."""
    return orientation(vertices[a, 0], vertices[a, 1], vertices[b, 0], vertices[b, 1], x, y)


@inline
def turn(vertices: np.ndarray, a: int, b: int, c: int) -> float:
    return side(vertices, a, b, vertices[c, 0], vertices[c, 1])


@inline
def corner_at(triangles: np.ndarray, triangle: int, vertex: int) -> int:
    return int64(triangles[triangle, 1] == vertex) + 2 * (triangles[triangle, 2] == vertex)


@inline
def offsets(
    vertices: np.ndarray, a: int, b: int, c: int, x: float, y: float
) -> tuple[float, float, float, float, float, float]:
    """X and Y of the vertices a, b and c as seen from (x, y), which `circle_sign` takes."""
    ax, ay, bx, by = vertices[a, 0], vertices[a, 1], vertices[b, 0], vertices[b, 1]
    return ax - x, ay - y, bx - x, by - y, vertices[c, 0] - x, vertices[c, 1] - y


@inline
def height_at(vertices: np.ndarray, a: int, b: int, c: int, x: float, y: float) -> float:
    """The height over (x, y) of the plane through the vertices a, b and c."""
    to_a, to_b = side(vertices, b, c, x, y), side(vertices, c, a, x, y)
    to_c = side(vertices, a, b, x, y)
    rise = to_b * (vertices[b, 2] - vertices[a, 2]) + to_c * (vertices[c, 2] - vertices[a, 2])
    return vertices[a, 2] + rise / (to_a + to_b + to_c)


@inline
def walled(neighbour: int) -> int:
    """The entry for a neighbour, or for the HULL, that lies across a wall. It is below HULL."""
    return -3 - int64(neighbour)


@inline
def behind(entry: int) -> int:
    """The neighbour that an entry stands for, with or without a wall between; or the HULL."""
    return int64(entry) if entry >= HULL else walled(entry)


@helper
def locate(
    vertices: np.ndarray, triangles: np.ndarray, triangle: int, x: float, y: float
) -> tuple[int, bool]:
    """Walk from `triangle` toward (x, y). Returns the last triangle, and whether it holds that.

    It does not if the place lies outside the hull. Among walls a walk can go round in a circle. It
    notices that by a landmark, and from then on tries the edges in a random order.
    """
    tried, first, steps, landmark, chance = 0, 0, 0, int64(-1), 0
    while tried < 3:
        edge = (first + tried) % 3
        a, b = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
        if side(vertices, a, b, x, y) >= 0:
            tried += 1
            continue
        other = behind(triangles[triangle, ACROSS + edge])
        if other == HULL:
            return triangle, False
        triangle, tried, steps = other, 0, steps + 1
        if chance or triangle == landmark:
            chance = chance * 48271 % 2147483647 or 1
            first = chance % 3
        is_power_of_two = not steps & steps - 1
        landmark = triangle if is_power_of_two else landmark
    return triangle, True


@inline
def vertex_at(
    vertices: np.ndarray, triangles: np.ndarray, triangle: int, x: float, y: float
) -> int:
    """The corner of `triangle` that lies exactly at (x, y), or -1."""
    for corner in range(3):
        vertex = triangles[triangle, corner]
        if vertices[vertex, 0] == x and vertices[vertex, 1] == y:
            return vertex
    return -1


@inline
def join(triangles: np.ndarray, triangle: int, edge: int, other: int) -> None:
    """Make `triangle` and the entry `other` neighbours, across that `edge` of the first."""
    triangles[triangle, ACROSS + edge] = other
    back, neighbour = int64(triangle) if other >= 0 else walled(triangle), behind(other)
    for its_edge in range(3 if neighbour != HULL else 0):
        if triangles[neighbour, its_edge] == triangles[triangle, (edge + 1) % 3]:
            triangles[neighbour, ACROSS + its_edge] = back


@inline
def is_on_wall(
    vertices: np.ndarray, triangles: np.ndarray, triangle: int, x: float, y: float
) -> bool:
    """Whether (x, y), which lies in `triangle`, does so on one of its walls."""
    for edge in range(3):
        a, b = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
        if triangles[triangle, ACROSS + edge] < HULL and side(vertices, a, b, x, y) == 0:
            return True
    return False


@inline
def belongs(tin: Triangulation, triangle: int, region: Region) -> bool:
    """Whether a triangle belongs to a region. All belong to ANYWHERE."""
    for corner in range(3 if region[1] else 0):
        if not region[0] <= tin.site[tin.triangles[triangle, corner]] < region[1]:
            return False
    return True


@inline
def insert(
    tin: Triangulation, triangle: int, site: int, place: Place, region: Region
) -> tuple[int, int]:
    """Insert a site whose `place` lies in `triangle`. Returns the sizes of the cavity and the fan.

    If the cavity would leave the `region`, nothing is inserted and both sizes are 0.

        a-------b        a-------b
        | \\  p  |        | \\   / |     Both triangles have p in their circumcircles, and so are
        |   \\   |   ->   |   p   |     the cavity. Each edge of its rim gets a triangle with p.
        |     \\ |        | /   \\ |
        d-------c        d-------c
    """
    vertices, _, triangles, counts, cavity, _, rim = tin
    x, y, new = place[0], place[1], counts[VERTICES]
    counts[SEARCHES] += 1
    cavity[0], triangles[triangle, MARK] = triangle, counts[SEARCHES]
    removed, visited, made, start, on_hull = 1, 0, 0, 0, False
    while visited < removed:
        triangle = cavity[visited]
        visited += 1
        for edge in range(3):
            other = triangles[triangle, ACROSS + edge]
            if other >= 0:
                if triangles[other, MARK] == counts[SEARCHES]:
                    continue
                a, b, c = triangles[other, 0], triangles[other, 1], triangles[other, 2]
                for beyond in range(3):
                    prefetch(triangles, triangles[other, ACROSS + beyond], 0)
                if circle_sign(*offsets(vertices, a, b, c, x, y)) > 0:
                    if not belongs(tin, other, region):
                        return 0, 0
                    cavity[removed], triangles[other, MARK] = other, counts[SEARCHES]
                    removed += 1
                    continue
            a, b = triangles[triangle, edge], triangles[triangle, (edge + 1) % 3]
            if other < 0 and side(vertices, a, b, x, y) == 0:
                start, on_hull = b, True
            else:
                rim[a, 0], rim[a, 1] = b, other
                start = start if on_hull else a
                made += 1
    vertices[new, 0], vertices[new, 1], vertices[new, 2] = place
    tin.site[new] = site
    counts[VERTICES] += 1
    for n in range(made):
        tin.fan[n] = cavity[n] if n < removed else counts[TRIANGLES] + n - removed
    counts[TRIANGLES] += made - removed
    for n in range(made):
        triangle = tin.fan[n]
        triangles[triangle, 0], triangles[triangle, 1] = start, rim[start, 0]
        triangles[triangle, 2] = new
        join(triangles, triangle, 0, rim[start, 1])
        triangles[triangle, ACROSS + 1] = tin.fan[n + 1 if n + 1 < made else 0]
        triangles[triangle, ACROSS + 2] = tin.fan[n - 1 if n else made - 1]
        start = rim[start, 0]
    if on_hull:
        triangles[tin.fan[0], ACROSS + 2] = triangles[tin.fan[made - 1], ACROSS + 1] = -1
    return removed, made


@helper
def fill_polygon(
    tin: Triangulation, ring: np.ndarray, rows: np.ndarray, chords: np.ndarray
) -> None:
    """Triangulate a polygon whose corners all see its last edge, into the triangles `rows`.

    `ring` (corners, 2) has each corner, anticlockwise, and the entry for what lies outside the edge
    that leaves it. `chords` (corners, 3) is scratch space: two ends, and the entry on the far side.

          1---2            1---2
         /     \\          /  / |\\       The chord 0-4 gets the apex whose circumcircle is empty,
        /       3   ->   / /   | 3      which leaves the two shorter chords 0-2 and 2-4.
        0------4         0-----4
    """
    vertices, triangles, corners = tin.vertices, tin.triangles, len(ring)
    chords[0, 0], chords[0, 1], chords[0, 2] = 0, corners - 1, ring[corners - 1, 1]
    queued = 1
    for number in range(corners - 2):
        first, last, triangle = chords[number, 0], chords[number, 1], rows[number]
        a, c, apex = ring[first, 0], ring[last, 0], (first + last) // 2
        for n in range(first + 1, last):
            x, y = vertices[ring[n, 0], 0], vertices[ring[n, 0], 1]
            if circle_sign(*offsets(vertices, a, ring[apex, 0], c, x, y)) > 0:
                apex = n
        triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2] = a, ring[apex, 0], c
        join(triangles, triangle, 2, chords[number, 2])
        for edge, low, high in ((0, first, apex), (1, apex, last)):
            if high - low > 1:
                chords[queued, 0], chords[queued, 1], chords[queued, 2] = low, high, triangle
                queued += 1
            else:
                join(triangles, triangle, edge, ring[low, 1])


@kernel
def _fill_hull(tin: Triangulation, ring: np.ndarray, rows: np.ndarray, chords: np.ndarray) -> None:
    fill_polygon(tin, ring, rows, chords)
    tin.counts[TRIANGLES] = len(ring) - 2


@kernel
def _insert_all(tin: Triangulation, sites: np.ndarray, chosen: np.ndarray) -> None:
    """Insert the `chosen` rows of `sites` (n, 3) into `tin`, unless a vertex or a wall is there."""
    vertices, triangles, triangle = tin.vertices, tin.triangles, int64(0)
    for site in chosen:
        x, y = sites[site, 0], sites[site, 1]
        triangle, _ = locate(vertices, triangles, triangle, x, y)
        is_free = vertex_at(vertices, triangles, triangle, x, y) < 0
        if is_free and not is_on_wall(vertices, triangles, triangle, x, y):
            insert(tin, triangle, site, (x, y, sites[site, 2]), ANYWHERE)


def insert_in_rounds(tin: Triangulation, sites: np.ndarray, seeds: np.ndarray) -> None:
    """Insert the rows `seeds` of `sites`, which lie within the hull.

    Each round is some three times as large as the last, which keeps the cavities small. Within a
    round they keep their order, which keeps the walks short. This is the biased randomised
    insertion order (BRIO), with the golden ratio in place of chance.
    """
    rounds = np.frexp((np.arange(len(seeds)) * GOLDEN_RATIO + 0.5) % 1)[1] // 2
    _insert_all(tin, sites, seeds[np.argsort(rounds.astype(np.int8), kind="stable")])


def triangulate(
    sites: np.ndarray, hull: np.ndarray, seeds: np.ndarray, spare_vertices: int = 0
) -> Triangulation:
    """Triangulate the rows `hull` and `seeds` of `sites`, leaving space for more vertices."""
    most = len(hull) + len(seeds) + spare_vertices + 1
    tin = Triangulation(
        np.empty((most, 3)),
        np.empty(most, np.int32),
        np.zeros((2 * most, 8), np.int32),
        np.array([len(hull), 0, 0]),
        np.empty(2 * most, np.int64),
        np.empty(most, np.int64),
        np.empty((most, 2), np.int32),
    )
    tin.vertices[: len(hull)], tin.site[: len(hull)] = sites[hull], hull
    numbers = np.arange(len(hull))
    ring = np.column_stack([numbers, np.full(len(hull), HULL)])
    _fill_hull(tin, ring, numbers, np.empty((len(hull), 3), np.int64))
    insert_in_rounds(tin, sites, seeds)
    return tin


@kernel
def _errors(
    tin: Triangulation, xyz: np.ndarray, factor: float, wanted: np.ndarray, errors: np.ndarray
) -> None:
    """Fill `errors` (n,) with the height of `tin` over each `wanted` point of `xyz` (n, 3).

    `factor` takes local X and Y to the lattice. Entries for points outside the hull stay as they
    are.
    """
    triangles, triangle = tin.triangles, int64(0)
    for n in range(len(xyz)):
        if wanted[n]:
            x, y = np.rint(xyz[n, 0] * factor), np.rint(xyz[n, 1] * factor)
            triangle, inside = locate(tin.vertices, triangles, triangle, x, y)
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            if inside:
                errors[n] = height_at(tin.vertices, a, b, c, x, y) - xyz[n, 2]


@kernel
def _find_homes(tin: Triangulation, sites: np.ndarray, homes: np.ndarray) -> None:
    vertices, triangles, triangle = tin.vertices, tin.triangles, int64(0)
    for n in range(len(homes)):
        triangle, _ = locate(vertices, triangles, triangle, sites[n, 0], sites[n, 1])
        vertex = vertex_at(vertices, triangles, triangle, sites[n, 0], sites[n, 1])
        homes[n] = triangle if vertex < 0 else -1 - vertex


def homes_of(tin: Triangulation, sites: np.ndarray) -> np.ndarray:
    """For each of the `sites` (n, 3) its triangle; or -1 - v if it lies at the vertex v."""
    homes = np.empty(len(sites), np.int32)
    in_parallel(lambda at: _find_homes(tin, sites[at], homes[at]), chunks(len(sites), 1 << 15))
    return homes


class Disks(NamedTuple):
    """The circumcircles of a surface's triangles, slightly enlarged to allow for rounding."""

    centres: np.ndarray  # (2, triangle), in local coordinates
    radii: np.ndarray
    corners: np.ndarray  # (triangle, 3): rows among the surface's points
    hull: np.ndarray  # the rows of the points on the convex hull


class DelaunaySurface:
    """The Delaunay surface of some points, given in local coordinates as (3, n)."""

    def __init__(
        self, kept: np.ndarray, factor: float | None = None, spare_vertices: int = 0
    ) -> None:
        """`factor` turns X and Y into whole numbers. `insert` can add up to `spare_vertices`."""
        self.factor, self.tin = factor or finest_factor(kept[:2]), None
        if kept.shape[1] >= 3:
            vertices, self._order = sites_of(kept, self.factor)
            if len(hull := convex_hull(vertices)) >= 3:
                self.tin = triangulate(vertices, hull, np.arange(len(vertices)), spare_vertices)

    def insert(self, xyz: np.ndarray) -> None:
        """Add points that lie within the hull, shaped (3, n). `disks` knows nothing of them."""
        if self.tin is not None and xyz.shape[1]:
            sites, _ = sites_of(xyz, self.factor)
            _insert_all(self.tin, sites, np.arange(len(sites)))

    def heights_over(self, xyz: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """How far the surface lies above each `wanted` point; NaN for others and outside its hull.

        The points are shaped (n, 3). It is quick only where neighbours follow each other.
        """
        errors = np.empty(len(xyz))

        def of_run(at: slice) -> None:
            errors[at] = np.nan
            if self.tin is not None:
                _errors(self.tin, xyz[at], self.factor, wanted[at], errors[at])

        in_parallel(of_run, chunks(len(xyz), 1 << 16))
        return errors

    def errors(self, xyz: np.ndarray) -> np.ndarray:
        """Each point's vertical distance from the surface; NaN outside its hull."""
        errors = np.full(xyz.shape[1], np.nan)
        if self.tin is not None and len(errors):
            order = sites_of(xyz, self.factor)[1]
            in_turn = np.ascontiguousarray(xyz.T[order])
            errors[order] = abs(self.heights_over(in_turn, np.ones(len(order), np.bool_)))
        return errors

    def triangles(self) -> np.ndarray:
        """Each triangle's corners, anticlockwise, as rows among the points. Shaped (n, 3)."""
        if (tin := self.tin) is None:
            return np.empty((0, 3), np.int64)
        return self._order[tin.site[tin.triangles[: tin.counts[TRIANGLES], :3]]]

    def disks(self) -> Disks | None:
        """None if the points span no triangle."""
        if (tin := self.tin) is None:
            return None
        triangles = tin.triangles[: tin.counts[TRIANGLES]]
        a, b, c = (
            tin.vertices[corner, 0] + 1j * tin.vertices[corner, 1] for corner in triangles[:, :3].T
        )
        b, c = b - a, c - a
        area = np.maximum((b.conj() * c).imag, 1)  # twice the area, which on the lattice is whole
        centre = 1j * (b * abs(c) ** 2 - c * abs(b) ** 2) / (2 * area)
        rows = self.triangles()
        return Disks(
            np.stack([(a + centre).real, (a + centre).imag]) / self.factor,
            (abs(centre) * (1 + 1e-6) + 1) / self.factor,
            rows,
            rows[triangles[:, ACROSS : ACROSS + 3] < 0],
        )
