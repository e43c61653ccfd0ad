"""The three edits that the search tries: move a vertex, remove one, and insert one.

Each is made, judged by the points under it, and undone unless its change in the summed squared
error is under a limit. Threads try them side by side, in blocks (see kernels/tin_edits.py).
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import corner_at, turn
from pdal_optd.kernels.jit import helper, inline, int64, kernel
from pdal_optd.kernels.keys import position_hash
from pdal_optd.kernels.tin_edits import (
    BEYOND_BLOCK,
    FIRST_POINT,
    Edit,
    Mesh,
    add_to_list,
    fill_cavity,
    fill_hole,
    find_cavity,
    find_star,
    in_block,
    is_only_delaunay,
    undo,
)
from pdal_optd.methods.terrain.residuals import (
    CHANCE,
    OWNER,
    RESIDUAL,
    SQUARES,
    Under,
    begin,
    best_place,
    gather,
    judge,
)

UNUSED = -1  # the first corner of a row that is no triangle
# What came of a trial: nothing yet, as it needs a larger block; or the edit was undone, or stays.
WAITING, UNDONE, KEPT = range(3)
ASKING = -math.inf  # a limit under which no edit stays, so that a trial only tells its change


class Trials(NamedTuple):
    """Each array has an entry per trial."""

    subjects: np.ndarray  # the vertices to move or remove, or the triangles to insert into
    sites: np.ndarray  # for an insertion: the point; or -1, and then it is chosen and entered here
    limits: np.ndarray
    changes: np.ndarray  # the trial enters its change, unless the edit was impossible
    states: np.ndarray


@helper
def _commit(mesh: Mesh, homes: np.ndarray, under: Under, count: int, made: np.ndarray) -> None:
    """Record the new triangles' corners as vertices, and list the other points in them."""
    homes[under.sites[0]] = -1
    for triangle in made:
        mesh.triangles[triangle, FIRST_POINT] = -1
        for corner in mesh.triangles[triangle, :3]:
            homes[corner] = triangle
    for point in range(count):
        if homes[under.sites[point]] < 0:
            add_to_list(mesh, made[int64(under.points[OWNER, point])], under.sites[point])


@inline
def _holder(mesh: Mesh, triangles: np.ndarray, site: int) -> int:
    """That of the `triangles` in which a site lies, or -1."""
    for triangle in triangles:
        a, b, c = mesh.triangles[triangle, :3]
        turns = turn(mesh.sites, a, b, site), turn(mesh.sites, b, c, site)
        if min(turns) >= 0 and turn(mesh.sites, c, a, site) >= 0:
            return triangle
    return -1


@inline
def _destination(under: Under, count: int) -> int:
    """The site that a vertex tries, once its star is gathered. It may be the vertex itself."""
    # A random few compete, or else a vertex would try the same point again and again.
    share = 0.5 ** (position_hash(float(under.sites[0]), float(under.seed), 0.0) % 4)
    return int64(under.sites[best_place(under, count, share)])


@helper
def _add_vertex(
    mesh: Mesh, edit: Edit, under: Under, count: int, site: int, home: int, hole: int, rows: int
) -> tuple[int, int]:
    """Insert a site into its `home`, after `fill_hole` has made `hole` triangles.

    It must take just so many `rows` beside the cavity's, unless that is 0. Returns how many
    triangles are made, or 0 or BEYOND_BLOCK; and how many points are gathered.
    """
    if not in_block(edit, site):
        return BEYOND_BLOCK, count
    size, edges = find_cavity(mesh, edit, site, home)
    if size <= 0 or (rows and edges - size != rows):
        return min(size, 0), count
    for triangle in edit.cavity[:size]:
        count = gather(mesh, under, count, triangle, 0)
    return fill_cavity(mesh, edit, site, size, edges, hole), count


@helper
def _settle(
    mesh: Mesh, homes: np.ndarray, edit: Edit, under: Under, count: int, made: int, limit: float
) -> tuple[float, int]:
    """Keep or undo an edit that has `made` so many triangles. Returns its change and its state."""
    change = judge(mesh, under, count, edit.made[:made]) if made > 0 else math.inf
    if (
        (change < limit or limit == ASKING)
        and made > 0
        and not is_only_delaunay(mesh, edit.made[:made])
    ):
        change = math.inf
    if change < limit:
        _commit(mesh, homes, under, count, edit.made[:made])
        return change, KEPT
    undo(mesh, edit)
    return change, WAITING if made == BEYOND_BLOCK else UNDONE


@kernel
def try_vertices(
    mesh: Mesh, homes: np.ndarray, edit: Edit, under: Under, trials: Trials, moves: bool
) -> None:
    """Try to remove the vertices, or if it `moves` to move them.

    `homes` has a triangle for each site that is a vertex, and else -1.
    """
    triangles = mesh.triangles
    for n, vertex in enumerate(trials.subjects):
        if homes[vertex] < 0:
            continue
        size, edges = find_star(mesh, edit, vertex, int64(homes[vertex]))
        trials.states[n] = WAITING if size == BEYOND_BLOCK else UNDONE
        if size <= 0:
            continue
        count, hole = begin(under, vertex), edges - 2
        for triangle in edit.star[:size]:
            count = gather(mesh, under, count, triangle, corner_at(triangles, triangle, vertex))
        site = _destination(under, count) if moves else -1
        if site == vertex:
            continue
        made = hole if fill_hole(mesh, edit, edges) else 0
        if made and moves:
            for triangle in edit.star[:size]:
                triangles[triangle, FIRST_POINT] = -1
            home, made = _holder(mesh, edit.made[:hole], site), 0
            if home >= 0:
                made, count = _add_vertex(mesh, edit, under, count, site, home, hole, size - hole)
        trials.changes[n], trials.states[n] = _settle(
            mesh, homes, edit, under, count, made, trials.limits[n]
        )
        if trials.states[n] == KEPT and not moves:
            for triangle in edit.star[hole:size]:
                triangles[triangle, 0] = UNUSED


@inline
def _newcomer(under: Under, count: int) -> int:
    """The site to try in a triangle whose points are gathered; -1 if it has none.

    It is one with a fairly large error. The very largest is most likely noise.
    """
    best, chosen = -1.0, -1
    for n in range(1, count):
        merit = abs(under.points[RESIDUAL, n]) * under.points[CHANCE, n] ** 2
        if merit > best:
            best, chosen = merit, under.sites[n]
    return int64(chosen)


@inline
def _is_listed(mesh: Mesh, triangle: int, wanted: int) -> bool:
    site = int64(mesh.triangles[triangle, FIRST_POINT])
    while site >= 0 and site != wanted:
        site = int64(mesh.following[site])
    return site >= 0


@kernel
def try_insertions(
    mesh: Mesh, homes: np.ndarray, edit: Edit, under: Under, trials: Trials, spare: np.ndarray
) -> None:
    """Try a point in each triangle. `spare` has two UNUSED rows for each that may stay, and two."""
    triangles, used = mesh.triangles, 0
    for n, triangle in enumerate(trials.subjects):
        a, b, c = triangles[triangle, :3]
        if not (in_block(edit, a) and in_block(edit, b) and in_block(edit, c)):
            continue
        trials.states[n] = UNDONE
        if trials.sites[n] < 0:
            trials.sites[n] = _newcomer(under, gather(mesh, under, begin(under, a), triangle, 0))
        site = int64(trials.sites[n])
        if site < 0 or not _is_listed(mesh, triangle, site):  # an earlier insertion came too near
            continue
        edit.journal_size[0], edit.star[0], edit.star[1] = 0, spare[used], spare[used + 1]
        made, count = _add_vertex(mesh, edit, under, begin(under, a), site, triangle, 0, 0)
        trials.changes[n], trials.states[n] = _settle(
            mesh, homes, edit, under, count, made, trials.limits[n]
        )
        if trials.states[n] == KEPT:
            used += 2
        else:
            triangles[spare[used], 0] = triangles[spare[used + 1], 0] = UNUSED


@kernel
def summed_squares(mesh: Mesh, under: Under, first: int, stop: int) -> float:
    """The summed squared error of the points in these triangles."""
    total = 0.0
    for triangle in range(first, stop):
        gather(mesh, under, begin(under, mesh.triangles[triangle, 0]), triangle, 0)
        total += under.sums[SQUARES]
    return total
