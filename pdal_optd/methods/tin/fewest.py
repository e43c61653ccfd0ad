"""The option `fewest`: a local search for fewer vertices that meet the same vertical bound.

Greedy insertion never takes a vertex back, though later ones often make it needless. So each vertex
is tried in turn. It goes if its hole, triangulated again, still meets the bound; that is vertex
decimation. If it cannot go, it moves to a random point in its hole, where the bound allows. A move
saves nothing by itself, but often lets a neighbour go.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import Triangulation, homes_of
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.keys import position_hash
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.kernels.tin_edits import (
    FIRST_POINT,
    MOST_TRIANGLES,
    Edit,
    Mesh,
    add_to_list,
    fill_cavity,
    fill_hole,
    find_cavity,
    find_star,
    in_block,
    is_only_delaunay,
    list_points,
    undo,
)

_MOST_EDGES = 14  # of an edit; a larger one seldom meets the bound
_JUST_UNDER = 1 - 1e-6  # so that the bound also holds when it is measured with other rounding
# Threads cannot edit where two blocks meet, so the borders shift by these shares of a block.
_SHIFTS = (0.0, 0.5, 0.25, 0.75)
_SWEEPS_PER_SHIFT = 4  # more would save a few more points, at over three times the time
_VERTICES_PER_BLOCK = 4000
_FEW_VERTICES = 400  # so few are one block, since most of them would lie at a border
_PATIENCE = 4  # a vertex gets so many trials after the last change around it


class _Search(NamedTuple):
    """The state that all threads share. Each array has an entry per site."""

    bound: float
    homes: np.ndarray  # a triangle that has the site as a corner; -1 if it is no vertex
    fixed: np.ndarray  # whether it is a vertex that must stay where it is
    trials_left: np.ndarray


class _Affected(NamedTuple):
    """One thread's list of the points in the triangles that an edit replaces."""

    sites: np.ndarray  # the first is the removed vertex, from which the planes are measured
    triangles: np.ndarray  # the new triangle that each lies in
    planes: np.ndarray  # (new triangle, 2, 3): its lifted and its real plane; see `_fit_planes`


@inline
def _gather(mesh: Mesh, affected: _Affected, count: int, triangles: np.ndarray) -> int:
    """Move the `triangles`' points to the `count` affected ones. Returns how many those are now."""
    for triangle in triangles:
        site = int64(mesh.triangles[triangle, FIRST_POINT])
        mesh.triangles[triangle, FIRST_POINT] = -1
        while site >= 0:
            affected.sites[count] = site
            site, count = int64(mesh.following[site]), count + 1
    return count


@inline
def _offset(sites: np.ndarray, site: int, origin: int) -> tuple[float, float, float]:
    x, y = sites[site, 0] - sites[origin, 0], sites[site, 1] - sites[origin, 1]
    return x, y, sites[site, 2] - sites[origin, 2]


@inline
def _fit_planes(mesh: Mesh, affected: _Affected, made: np.ndarray) -> None:
    """Give each triangle that was `made` two planes, as the slopes along X and Y and a constant.

    One goes through its corners. The other goes through them lifted to the height x² + y².
    """
    for n, triangle in enumerate(made):
        a = mesh.triangles[triangle, 0]
        x, y, z = _offset(mesh.sites, a, affected.sites[0])
        bx, by, bz = _offset(mesh.sites, mesh.triangles[triangle, 1], a)
        cx, cy, cz = _offset(mesh.sites, mesh.triangles[triangle, 2], a)
        b_lift, c_lift = (
            bx * (bx + 2 * x) + by * (by + 2 * y),
            cx * (cx + 2 * x) + cy * (cy + 2 * y),
        )
        per_area = 1 / max(bx * cy - by * cx, 1.0)
        for kind, at_a, to_b, to_c in ((0, x * x + y * y, b_lift, c_lift), (1, z, bz, cz)):
            along_x, along_y = (
                (to_b * cy - to_c * by) * per_area,
                (to_c * bx - to_b * cx) * per_area,
            )
            affected.planes[n, kind, 0], affected.planes[n, kind, 1] = along_x, along_y
            affected.planes[n, kind, 2] = at_a - along_x * x - along_y * y


@inline
def _locate(mesh: Mesh, affected: _Affected, made: np.ndarray, point: int) -> float:
    """Find an affected point's triangle among those `made`, and return its vertical error.

    Lifted, Delaunay triangles form a convex surface. So a point lies in the triangle whose lifted
    plane is the highest there.
    """
    x, y, z = _offset(mesh.sites, affected.sites[point], affected.sites[0])
    planes, highest, own = affected.planes, -np.inf, 0
    for n in range(len(made)):
        lift = planes[n, 0, 0] * x + planes[n, 0, 1] * y + planes[n, 0, 2]
        highest, own = max(highest, lift), n if lift > highest else own
    affected.triangles[point] = made[own]
    return abs(planes[own, 1, 0] * x + planes[own, 1, 1] * y + planes[own, 1, 2] - z)


@inline
def _holds(mesh: Mesh, affected: _Affected, made: np.ndarray, count: int, bound: float) -> bool:
    """Whether all `count` affected points are within the bound of the triangles `made`."""
    _fit_planes(mesh, affected, made)
    for point in range(count):  # noqa: SIM110
        if _locate(mesh, affected, made, point) > bound:
            return False
    return True


@inline
def _commit(mesh: Mesh, search: _Search, affected: _Affected, made: np.ndarray, count: int) -> None:
    """Record the new triangles' corners as vertices, and list the other points in them."""
    search.homes[affected.sites[0]] = -1
    for triangle in made:
        for corner in mesh.triangles[triangle, :3]:
            search.homes[corner], search.trials_left[corner] = triangle, _PATIENCE
    for point in range(count):
        site, triangle = affected.sites[point], affected.triangles[point]
        if search.homes[site] < 0:
            add_to_list(mesh, triangle, site)


@inline
def _remove_or_move(
    mesh: Mesh, search: _Search, edit: Edit, affected: _Affected, edges: int, chance: int
) -> bool:
    """Edit the star of so many `edges` that `find_star` found. Returns whether the edit stays."""
    if not fill_hole(mesh, edit, edges):
        return False
    made, count = edit.made[: edges - 2], _gather(mesh, affected, int64(1), edit.star[:edges])
    if not _holds(mesh, affected, made, count, search.bound):
        chosen = min(1 + (chance * (count - 1) >> 24), count - 1)  # `chance` has 24 bits
        site = int64(affected.sites[chosen])
        if not chosen or not in_block(edit, site):
            return False
        _locate(mesh, affected, made, chosen)
        size, rim = find_cavity(mesh, edit, site, affected.triangles[chosen])
        if size <= 0 or rim != size + 2:  # the hull stays as it is
            return False
        count = _gather(mesh, affected, count, edit.cavity[:size])
        made = edit.made[: fill_cavity(mesh, edit, site, size, rim, len(made))]
        if not _holds(mesh, affected, made, count, search.bound):
            return False
    if not is_only_delaunay(mesh, made):
        return False
    _commit(mesh, search, affected, made, count)
    return True


@kernel
def _sweep(mesh: Mesh, search: _Search, edit: Edit, affected: _Affected, seed: float) -> None:
    """Try each vertex in the edit's block once. It changes `mesh` and `search`."""
    for site in range(edit.block[0], edit.block[1]):
        if search.homes[site] < 0 or not search.trials_left[site] or search.fixed[site]:
            continue
        size, edges = find_star(mesh, edit, site, int64(search.homes[site]))
        if 0 < size == edges:
            search.trials_left[site] -= 1
            affected.sites[0], chance = site, position_hash(float(site), seed, 0.0)
            if not _remove_or_move(mesh, search, edit, affected, edges, chance):
                undo(mesh, edit)


def _blocks(is_vertex: np.ndarray, shift: float) -> list[slice]:
    """Ranges of the sites with equally many vertices. In Morton order, each is a compact patch."""
    vertices = np.flatnonzero(is_vertex)
    if len(vertices) < _FEW_VERTICES:
        return [slice(0, len(is_vertex))]
    count = len(vertices) // _VERTICES_PER_BLOCK + 2
    starts = vertices[((np.arange(count) + shift) * len(vertices) / count).astype(int)].tolist()
    return list(map(slice, [0, *starts], [*starts, len(is_vertex)]))


def _thin_block(mesh: Mesh, search: _Search, shift: float, block: slice) -> None:
    # Memory that is never written costs nothing, so there is space for every point.
    lists = np.empty((2, len(mesh.sites)), np.int32)
    affected = _Affected(lists[0], lists[1], np.empty((MOST_TRIANGLES, 2, 3)))
    edit = Edit.for_block(block, _MOST_EDGES)
    for sweep in range(_SWEEPS_PER_SHIFT):
        _sweep(mesh, search, edit, affected, sweep + shift)


def fewest_vertices(
    tin: Triangulation, sites: np.ndarray, fixed: np.ndarray, bound: float
) -> np.ndarray:
    """The sites that are vertices, once `tin` has been thinned as far as the `bound` allows.

    `sites` (n, 3) are in Morton order. `fixed` is a mask of the vertices that must stay.
    """
    mesh, homes = Mesh.of(tin, sites), homes_of(tin, sites)
    trials = np.full(len(sites), _PATIENCE, np.uint8)
    search = _Search(bound * _JUST_UNDER, mesh.vertex_homes(), fixed.copy(), trials)

    # No surface can meet a point that lies too far right under or over a vertex. It is left out of
    # the search, and that vertex stays.
    stacked = np.flatnonzero(homes < 0)
    vertices = tin.site[-1 - homes[stacked]]
    is_lost = abs(sites[stacked, 2] - sites[vertices, 2]) > search.bound
    search.fixed[vertices[is_lost]] = True
    homes[stacked] = np.where(is_lost | (stacked == vertices), -1, search.homes[vertices])
    list_points(mesh, homes)

    for shift in _SHIFTS:
        in_parallel(partial(_thin_block, mesh, search, shift), _blocks(search.homes >= 0, shift))
    return np.flatnonzero(search.homes >= 0)
