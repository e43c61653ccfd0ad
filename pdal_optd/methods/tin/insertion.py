"""Greedy insertion for terrain: from the hull, add the point with the worst vertical error."""

import math

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    TRIANGLES,
    Mesh,
    insert,
    locate,
    triangulate,
    vertex_at,
)
from pdal_optd.kernels.heap import ITEM, PRIORITY
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import HASH_MASK, INSIGNIFICANT, graded, grades_of, least_key_kept
from pdal_optd.kernels.lattice import convex_hull, lattice_factor, sites_of
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Answer, Stacked, Task
from pdal_optd.methods.tin.buckets import (
    FILL,
    FREE_PAGE,
    PAGE,
    WORST,
    Buckets,
    add_point,
    allow_for_ties,
    empty_buckets,
    far_corner,
    fetch_page,
    jittered,
    on_circle,
    rescan,
    set_worst,
)

_STEPS_PER_CALL = 1 << 16  # Python sees Ctrl-C between calls
_SPOKE_X, _SPOKE_Y, _SLOPE_X, _SLOPE_Y, _ERROR, _SITE = range(6)


@kernel
def _distribute(
    mesh: Mesh, buckets: Buckets, sites: np.ndarray, under: np.ndarray, corners: np.ndarray
) -> None:
    triangle = int64(0)
    for site in range(len(under)):
        x, y = sites[site, 0], sites[site, 1]
        triangle, _ = locate(mesh.vertices, mesh.triangles, triangle, x, y)
        vertex = vertex_at(mesh.vertices, mesh.triangles, triangle, x, y)
        if vertex < 0:
            add_point(buckets, triangle, x, y, sites[site, 2], float(site))
        else:
            under[site] = mesh.site[vertex]
    for triangle in range(mesh.counts[TRIANGLES]):
        for corner in range(3):
            corners[corner] = mesh.triangles[triangle, corner]
        rescan(mesh, buckets, triangle, corners, int64(3))
    for triangle in range(mesh.counts[TRIANGLES]):
        allow_for_ties(mesh, buckets, triangle)


@inline
def _lies_in(wedges: np.ndarray, wedge: int, dx: float, dy: float) -> bool:
    following = wedge + uint64(1)
    after_own = wedges[wedge, _SPOKE_X] * dy >= wedges[wedge, _SPOKE_Y] * dx
    return after_own & (wedges[following, _SPOKE_X] * dy <= wedges[following, _SPOKE_Y] * dx)


@inline
def _add_vertex(
    mesh: Mesh,
    buckets: Buckets,
    sites: np.ndarray,
    site: int,
    triangle: int,
    under: np.ndarray,
    wedges: np.ndarray,
    chains: np.ndarray,
) -> None:
    """Insert a site, and share out the points of the triangles that it replaces."""
    vertices, triangles, fan, pages = mesh.vertices, mesh.triangles, mesh.fan, buckets.pages
    px, py, pz = sites[site, 0], sites[site, 1], sites[site, 2]
    removed, made = insert(mesh, triangle, sites, site)
    for n in range(removed):
        old = mesh.cavity[n]
        chains[n, PAGE], chains[n, FILL] = buckets.heads[old, PAGE], buckets.heads[old, FILL]
        buckets.heads[old, PAGE] = 0
        fetch_page(buckets, int64(chains[n, PAGE]), int64(chains[n, FILL]))
        prefetch(buckets.heap, buckets.places[old], 0)
    for n in range(made):
        a, b = triangles[fan[n], 0], triangles[fan[n], 1]
        ax, ay, az = vertices[a, 0] - px, vertices[a, 1] - py, vertices[a, 2] - pz
        bx, by, bz = vertices[b, 0] - px, vertices[b, 1] - py, vertices[b, 2] - pz
        area = max(ax * by - ay * bx, 1.0)
        wedges[n, _SPOKE_X], wedges[n, _SPOKE_Y] = ax, ay
        wedges[n + 1, _SPOKE_X], wedges[n + 1, _SPOKE_Y] = bx, by
        wedges[n, _SLOPE_X], wedges[n, _SLOPE_Y] = (
            (az * by - bz * ay) / area,
            (bz * ax - az * bx) / area,
        )
        wedges[n, _ERROR] = wedges[n, _SITE] = -1.0
    wedge = uint64(0)
    for n in range(removed):
        page, fill = uint64(chains[n, PAGE]), uint64(chains[n, FILL])
        in_turn = buckets.next_page[page] != 0
        while page:
            following = uint64(buckets.next_page[page])
            fetch_page(buckets, int64(following), pages.shape[1])
            for slot in range(fill):
                x, y, z, other = (
                    pages[page, slot, 0],
                    pages[page, slot, 1],
                    pages[page, slot, 2],
                    pages[page, slot, 3],
                )
                dx, dy = x - px, y - py
                if dx == 0 and dy == 0:
                    under[int64(other)] = site
                    continue
                # In a large triangle neighbours come in turn, so the last wedge mostly fits.
                if not (in_turn and _lies_in(wedges, wedge, dx, dy)):
                    for trial in range(uint64(made)):  # without branches, which would mispredict
                        wedge = trial if _lies_in(wedges, trial, dx, dy) else wedge
                add_point(buckets, uint64(fan[wedge]), x, y, z, other)
                error = abs(z - pz - wedges[wedge, _SLOPE_X] * dx - wedges[wedge, _SLOPE_Y] * dy)
                if error + buckets.jitter > wedges[wedge, _ERROR]:
                    error = jittered(error, other, buckets.jitter)
                    if error > wedges[wedge, _ERROR]:
                        wedges[wedge, _ERROR], wedges[wedge, _SITE] = error, other
            buckets.next_page[page], buckets.counts[FREE_PAGE] = buckets.counts[FREE_PAGE], page
            page, fill = following, uint64(pages.shape[1])
    for n in range(made):
        set_worst(buckets, fan[n], wedges[n, _ERROR], int64(wedges[n, _SITE]))
    for n in range(made):
        a, b, c = triangles[fan[n], 0], triangles[fan[n], 1], triangles[fan[n], 2]
        for edge in range(2):  # the third edge is another new triangle's second
            if triangles[fan[n], ACROSS + edge] >= 0 and on_circle(
                vertices, a, b, c, far_corner(triangles, fan[n], edge)
            ):
                allow_for_ties(mesh, buckets, int64(fan[n]))
                break


@kernel
def _grow(
    mesh: Mesh,
    buckets: Buckets,
    sites: np.ndarray,
    cover: np.ndarray,
    share: float,
    keys: np.ndarray,
    under: np.ndarray,
    wedges: np.ndarray,
    chains: np.ndarray,
    state: np.ndarray,
    last_step: int,
    floor: int,
) -> bool:
    """Insert points until `last_step`. Returns whether any error at or above `floor` is left."""
    step, grade, next_cover, cover_triangle = state[0], state[1], state[2], state[3]
    while step < last_step:
        error = int64(buckets.heap[0, PRIORITY]).view(np.float64)
        grade = min(grade, graded(error if error > 2 * buckets.jitter else 0.0))
        if error < 0 or grade < floor:
            return False
        while next_cover < len(cover) and under[cover[next_cover]] >= 0:
            next_cover += 1
        for place in range(1, min(5, len(buckets.heap))):  # one of these comes next
            soon = buckets.heap[place, ITEM] if place < mesh.counts[TRIANGLES] else 0
            prefetch(sites, buckets.heads[soon, WORST], 0)
            for corner in range(3):
                prefetch(mesh.vertices, mesh.triangles[soon, corner], 0)
                prefetch(mesh.triangles, mesh.triangles[soon, ACROSS + corner], 0)
        its_turn = int64((step + 1) * share + 1e-6) > int64(step * share + 1e-6)
        covering = its_turn and next_cover < len(cover)
        near = cover_triangle if covering else buckets.heap[0, ITEM]
        site = cover[next_cover] if covering else int64(buckets.heads[near, WORST])
        triangle, _ = locate(mesh.vertices, mesh.triangles, near, sites[site, 0], sites[site, 1])
        _add_vertex(mesh, buckets, sites, site, triangle, under, wedges, chains)
        cover_triangle = triangle if covering else cover_triangle
        step += 1
        keys[site] = grade | 2**32 - step
    state[0], state[1], state[2], state[3] = step, grade, next_cover, cover_triangle
    return True


def _hull_with_area(sites: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sites on one line get an extra site beside it, so that they all lie on a triangle's edge."""
    hull = convex_hull(sites)
    for seed in seeds[np.isin(sites[seeds, 0], sites[hull, 0])][::-1]:
        hull[(sites[hull, :2] == sites[seed, :2]).all(axis=1)] = seed  # a seed wins its place
    if len(hull) > 2:
        return sites, hull
    start, run = sites[hull[0]], sites[hull[-1]] - sites[hull[0]]
    extra = [start + np.array([-run[1], run[0], 0])] if len(hull) == 2 else start + np.eye(3)[:2]
    return np.vstack([sites, extra]), np.append(hull, len(sites) + np.arange(len(extra)))


def rank_terrain(
    xyz: np.ndarray,
    seeded: np.ndarray,
    levels: np.ndarray | None = None,
    floor: int = 0,
    needed: int | None = None,
    share: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A key per point: the least that the surface's worst error has been before its turn.

    `seeded` points are vertices from the start, and a `share` of the insertions go by coverage
    `levels`. The ranking may stop below the key `floor`, or after `needed` points. Also returns,
    for each point that shares X and Y with a vertex, that vertex and the distance to it.
    """
    count = xyz.shape[1]
    sites, order = sites_of(xyz, lattice_factor(xyz[:2]))
    seeds = np.flatnonzero(seeded[order])
    sites, hull = _hull_with_area(sites, seeds)
    steps = count if needed is None else min(needed + 1, count)
    mesh = triangulate(sites, hull, seeds, room=steps)
    buckets = empty_buckets(count, len(mesh.triangles), 1e-11 * (float(np.ptp(xyz[2])) or 1.0))
    # An even order for points that add nothing.
    keys = np.arange(0, 0x9E3779 * len(sites), 0x9E3779)
    keys &= HASH_MASK
    keys |= INSIGNIFICANT
    keys[np.append(hull, seeds)] += grades_of(np.array([math.inf]))[0] - INSIGNIFICANT
    under = np.full(count, -1, np.int32)
    _distribute(mesh, buckets, sites, under, buckets.circle[1])

    cover = np.empty(0, np.int64)
    if levels is not None:
        cover = np.flatnonzero(levels[order] > 0)
        cover = cover[np.argsort(~levels[order[cover]], kind="stable")]
    wedges, chains = np.empty((len(mesh.fan) + 1, 6)), np.empty((len(mesh.cavity), 2), np.int32)
    state = np.array([0, 2**63 - 1, 0, 0])
    for step in range(0, steps, _STEPS_PER_CALL):
        last = min(step + _STEPS_PER_CALL, steps)
        if not _grow(
            mesh, buckets, sites, cover, share, keys, under, wedges, chains, state, last, floor
        ):
            break

    in_input_order = np.empty(count, np.int64)
    in_input_order[order] = keys[:count]
    stacked = np.flatnonzero(under >= 0)
    stacked = stacked[under[stacked] != stacked]
    difference = abs(sites[stacked, 2] - sites[under[stacked], 2])
    return in_input_order, order[under[stacked]], difference


def rank_task(task: Task) -> Answer:
    points, rows = task.points, task.points.rows()
    seeded = np.zeros(len(points), np.bool_)
    staying = np.append(task.required, task.favoured)
    seeded[staying] = True
    levels = None
    if task.coverage:
        leaders = None if task.needed is None else task.needed + len(staying) + 1
        levels = coverage_levels(points, block_size(task.spacing), leaders)[rows]
    keys = np.zeros(len(points), np.int64)
    keys[rows], under, distance = rank_terrain(
        points.local(rows),
        seeded[rows],
        levels,
        least_key_kept(task.bound),
        task.needed,
        task.coverage,
    )
    return Answer(keys, Stacked(rows[under], distance))
