"""The kernels that insert a stage's vertices (see stages.py), in rounds.

Several threads can insert at once, if each keeps to a region of its own. It then changes only the
triangles that belong to that region, and those that share an edge with them. Such a triangle has
two corners in the region, so no other region changes it. A thread may ask whether another region's
triangle is its own while that changes, but the answer is always no.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    TRIANGLES,
    VERTICES,
    Region,
    Triangulation,
    belongs,
    insert,
    locate,
    side,
    vertex_at,
)
from pdal_optd.kernels.disjoint_sets import unite
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.methods.tin.site_tree import NO_SITE, SiteTree, find_worst

UNKNOWN = -2.0  # the error of a triangle that has changed since it was searched
NO_GROUP = -1  # the group of a vertex from an earlier stage
DONE = -1  # takes the place of a coverage site that has had its turn
# The spare column of a triangle's row. If the stage began with that triangle's error at or above
# the floor, it has that error as a merit. Else it has 0.
STAKE = 7
HINT_BITS = 7
_LOOK_AHEAD = 2
_NEARBY_TURNS = 16


class Growth(NamedTuple):
    """What is known of a growing triangulation."""

    errors: np.ndarray  # per triangle
    worst: np.ndarray  # per triangle: the site that has its error
    # Per vertex. The stage's vertices form disjoint sets, united wherever two share an edge.
    groups: np.ndarray
    # Per vertex: the highest stake that it removed. See groups.py.
    merits: np.ndarray
    # Per run of 2 ** HINT_BITS sites: a triangle with a corner among them, from which a walk is
    # short; or else -1.
    hints: np.ndarray


class Candidates(NamedTuple):
    """What to insert: first some sites for coverage, and then some triangles' worst sites."""

    cover: np.ndarray
    cover_merits: np.ndarray  # the least merit that each of those gets
    homes: np.ndarray  # the triangle in which each of those lies, and then the triangles


@kernel
def find_homes(
    xyz: np.ndarray, tin: Triangulation, hints: np.ndarray, sites: np.ndarray, homes: np.ndarray
) -> None:
    """Fill `homes` with the triangle at each of the `sites`, which are columns of `xyz` (3, n).

    The sites must ascend. Each walk starts from the last hint or site before it.
    """
    triangle, last_run = int64(0), -1
    for n, site in enumerate(sites):
        for run in range(site >> HINT_BITS, last_run, -1):
            if hints[run] >= 0:
                triangle = int64(hints[run])
                break
        last_run = site >> HINT_BITS
        x, y = np.float64(xyz[0, site]), np.float64(xyz[1, site])
        triangle, _ = locate(tin.vertices, tin.triangles, triangle, x, y)
        homes[n] = triangle


@inline
def _fetch_around(tin: Triangulation, errors: np.ndarray, triangle: int) -> None:
    """Prefetch a triangle's corners and its neighbours."""
    for corner in range(3):
        prefetch(tin.vertices, tin.triangles[triangle, corner], 0)
        prefetch(tin.rim, tin.triangles[triangle, corner], 0)
        prefetch(tin.site, tin.triangles[triangle, corner], 0)
        prefetch(tin.triangles, tin.triangles[triangle, ACROSS + corner], 0)
        prefetch(errors, tin.triangles[triangle, ACROSS + corner], 0)


@inline
def _fetch_ahead(
    xyz: np.ndarray, tin: Triangulation, growth: Growth, homes: np.ndarray, n: int
) -> None:
    """Each of these steps reads what the one before it fetched a few candidates earlier."""
    home = homes[min(n + 3 * _LOOK_AHEAD, len(homes) - 1)]
    prefetch(tin.triangles, home, 0)
    prefetch(growth.errors, home, 0)
    prefetch(growth.worst, home, 0)
    home = homes[min(n + 2 * _LOOK_AHEAD, len(homes) - 1)]
    _fetch_around(tin, growth.errors, home)
    for axis in range(3):
        prefetch(xyz, axis, growth.worst[home] * xyz.itemsize)
    home = homes[min(n + _LOOK_AHEAD, len(homes) - 1)]
    for edge in range(3):
        _fetch_around(tin, growth.errors, max(int64(tin.triangles[home, ACROSS + edge]), 0))


@inline
def _holds(tin: Triangulation, triangle: int, x: float, y: float) -> bool:
    for edge in range(3):
        a, b = tin.triangles[triangle, edge], tin.triangles[triangle, (edge + 1) % 3]
        if side(tin.vertices, a, b, x, y) < 0:
            return False
    return True


@kernel
def insert_round(
    xyz: np.ndarray,
    tin: Triangulation,
    growth: Growth,
    candidates: Candidates,
    region: Region,
    vertices: np.ndarray,
    changed: np.ndarray,
) -> tuple[int, int]:
    """Insert those `candidates` that can go in within the `region`. `xyz` (3, n) has all sites.

    They become these free `vertices`, for as long as those last. The vertex v brings the triangles
    2v and 2v + 1 with it. A triangle's worst site is skipped if that triangle has changed by its
    turn. The changed triangles are listed in `changed`, and their errors become UNKNOWN.

    Returns how many vertices it has used, and how many triangles have changed.
    """
    (errors, worst, groups, merits, hints), (cover, cover_merits, homes) = growth, candidates
    triangles, used, count = tin.triangles, 0, 0
    for n in range(len(homes)):
        _fetch_ahead(xyz, tin, growth, homes, n)
        if used == len(vertices):
            break
        triangle, covers = homes[n], n < len(cover)
        if (not covers and errors[triangle] == UNKNOWN) or not belongs(tin, triangle, region):
            continue
        site = cover[n] if covers else int64(worst[triangle])
        x, y, z = np.float64(xyz[0, site]), np.float64(xyz[1, site]), np.float64(xyz[2, site])
        if region[1] and not region[0] <= site < region[1]:
            continue
        if not _holds(tin, triangle, x, y):
            if region[1]:  # the walk there might leave the region
                continue
            if not covers:  # rounding let a thin triangle claim the site
                errors[triangle] = NO_SITE
            triangle, _ = locate(tin.vertices, triangles, triangle, x, y)
        if vertex_at(tin.vertices, triangles, triangle, x, y) >= 0:
            continue
        vertex = vertices[used]
        tin.counts[VERTICES], tin.counts[TRIANGLES] = vertex, 2 * int64(vertex)
        _, made = insert(tin, triangle, site, (x, y, z), region)
        if not made:
            continue
        used += 1
        hints[site >> HINT_BITS] = triangle
        groups[vertex], merits[vertex] = vertex, cover_merits[n] if covers else 0
        if covers:
            cover[n] = DONE
        for new in tin.fan[:made]:
            merits[vertex], triangles[new, STAKE] = max(merits[vertex], triangles[new, STAKE]), 0
            if errors[new] != UNKNOWN:
                changed[count], errors[new] = new, UNKNOWN
                count += 1
            for corner in range(2):
                other = triangles[new, corner]
                # The hint for this corner's run may be a triangle whose row has just been reused.
                hints[tin.site[other] >> HINT_BITS] = new
                if groups[other] != NO_GROUP:
                    unite(groups, vertex, other)
    return used, count


@inline
def _line_up(changed: np.ndarray, errors: np.ndarray, floor: float, homes: np.ndarray) -> int:
    """Fill `homes` with the `changed` triangles whose errors reach the `floor`, and count them.

    Neighbours follow each other in `changed`. So to put the worst of them first, it is enough that
    each may move up a few turns.
    """
    count = 0
    for triangle in changed:
        if errors[triangle] >= floor:
            turn = count
            while (
                turn > max(count - _NEARBY_TURNS, 0) and errors[homes[turn - 1]] < errors[triangle]
            ):
                homes[turn] = homes[turn - 1]
                turn -= 1
            homes[turn] = triangle
            count += 1
    return count


@kernel
def grow_region(
    tree: SiteTree,
    tin: Triangulation,
    growth: Growth,
    candidates: Candidates,
    region: Region,
    floor: float,
    vertices: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Insert and search by turns, until the `region` has nothing more to give above the `floor`.

    `scratch` has two rows with space for the region's triangles. The rest is as for `insert_round`.
    Returns how many of the `vertices` it has used.
    """
    changed, homes, used = scratch[0], scratch[1], 0
    while len(candidates.homes):
        more, count = insert_round(
            tree.xyz, tin, growth, candidates, region, vertices[used:], changed
        )
        used += more
        find_worst(tree, tin, changed[:count], growth.errors, growth.worst)
        count = _line_up(changed[:count], growth.errors, floor, homes)
        candidates = Candidates(candidates.cover[:0], candidates.cover_merits[:0], homes[:count])
    return used
