"""Greedy insertion for terrain, as in Garland and Heckbert's "Fast polygonal approximation of
terrains and height fields".

It starts from the convex hull, and keeps inserting the point with the worst vertical error into a
Delaunay triangulation. Each triangle holds the points over it (see buckets.py), so an insertion
reads only those of the triangles that it replaces. The new triangles around a vertex are called
wedges here, and the edges between them spokes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    TRIANGLES,
    VERTICES,
    Triangulation,
    height_at,
    insert,
    locate,
    triangulate,
    vertex_at,
)
from pdal_optd.kernels.heap import ITEM, PRIORITY
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.keys import INSIGNIFICANT, graded, grades_of, least_key_kept, scattered
from pdal_optd.kernels.lattice import convex_hull, finest_factor, lattice_factor, sites_of
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Answer, SharedXY, Task
from pdal_optd.methods.tin.buckets import (
    FILL,
    FREE_PAGE,
    PAGE,
    WORST,
    Buckets,
    add_page,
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

_FEW_TRIANGLES = 1 << 13
_POINTS_PER_EARLY_STEP = 200  # with fewer points per vertex, a page's box seldom lies in one wedge
_STEPS_PER_CALL = 1 << 13  # Python notices Ctrl-C only between calls
# The columns of a wedge: its first spoke, its plane's slopes, and its worst error, site and place.
_SPOKE_X, _SPOKE_Y, _SLOPE_X, _SLOPE_Y, _ERROR, _SITE, _X, _Y, _Z = range(9)


class _Growth(NamedTuple):
    """What the insertion works with, beside the triangulation and the buckets."""

    # Per site: the site of the vertex at its X and Y, which may be itself; -1 while there is none.
    vertex_site: np.ndarray
    cover: np.ndarray  # the sites for even coverage, in the order in which they go in
    places: np.ndarray  # (cover + 1, 3): their coordinates, and a last row of scratch space
    share: float  # of the steps that go to coverage
    due: np.ndarray  # or else, per coverage site: the grade at which its turn comes
    keys: np.ndarray  # per step: the key of the site that it inserted
    state: np.ndarray  # between calls: the step, its grade, the next coverage site, its triangle
    wedges: np.ndarray  # (vertices + 1, 9): scratch space for the new triangles
    chains: np.ndarray  # (triangles, 2): scratch space for the replaced ones' first PAGE and FILL


@kernel
def _place(
    tin: Triangulation,
    sites: np.ndarray,
    first: int,
    jitter: float,
    homes: np.ndarray,
    worst: np.ndarray,
) -> None:
    """Locate the `sites` (n, 3) from `first` on, one for each entry of `homes`.

    An entry gets the site's triangle; or -1 - v if the site lies at the vertex v. Unless `worst`
    (triangles, 2) is empty, it gets each triangle's largest error and that site.
    """
    vertices, triangles, triangle = tin.vertices, tin.triangles, int64(0)
    for n in range(len(homes)):
        x, y, z = sites[first + n, 0], sites[first + n, 1], sites[first + n, 2]
        triangle, _ = locate(vertices, triangles, triangle, x, y)
        vertex = vertex_at(vertices, triangles, triangle, x, y)
        homes[n] = triangle if vertex < 0 else -1 - vertex
        if vertex < 0 and len(worst):
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            error = jittered(abs(height_at(vertices, c, b, a, x, y) - z), first + n, jitter)
            if error > worst[triangle, 0]:
                worst[triangle, 0], worst[triangle, 1] = error, first + n


@kernel
def _fill(
    tin: Triangulation,
    buckets: Buckets,
    sites: np.ndarray,
    vertex_site: np.ndarray,
    worst: np.ndarray,
) -> None:
    """Put each of the `sites` (n, 3) into its triangle's bucket, and fill the heap.

    `vertex_site` comes in with the homes from `_place`, and is left as `_Growth` describes it.
    `worst` is that of `_place` too; where it is empty, the errors are found here.
    """
    corners = buckets.circle[1]
    for site in range(len(vertex_site)):
        home = int64(vertex_site[site])
        if home >= 0:
            add_point(buckets, home, sites[site, 0], sites[site, 1], sites[site, 2], site)
        vertex_site[site] = tin.site[-1 - home] if home < 0 else -1
    for triangle in range(tin.counts[TRIANGLES]):
        if len(worst):
            site = int64(worst[triangle, 1])
            x, y, z = sites[site, 0], sites[site, 1], sites[site, 2]
            set_worst(buckets, triangle, worst[triangle, 0], site, x, y, z)
        else:
            for corner in range(3):
                corners[corner] = tin.triangles[triangle, corner]
            rescan(tin, buckets, triangle, corners, int64(3))
    for triangle in range(tin.counts[TRIANGLES]):
        allow_for_ties(tin, buckets, triangle)


def _distribute(tin: Triangulation, buckets: Buckets, sites: np.ndarray, count: int) -> np.ndarray:
    """Put the first `count` sites into their triangles. Returns `_Growth.vertex_site`."""
    vertex_site, triangles = np.empty(count, np.int32), int(tin.counts[TRIANGLES])
    # Where the triangles are few, each task can afford a list of them all.
    tracked = triangles if triangles <= _FEW_TRIANGLES else 0

    def place(at: slice) -> np.ndarray:
        worst = np.full((tracked, 2), -1.0)
        _place(tin, sites, at.start, buckets.jitter, vertex_site[at], worst)
        return worst

    found = np.array(in_parallel(place, chunks(count)))
    _fill(tin, buckets, sites, vertex_site, found[found[..., 0].argmax(axis=0), np.arange(tracked)])
    return vertex_site


@inline
def _lies_in(wedges: np.ndarray, wedge: int, dx: float, dy: float) -> bool:
    """Whether the offset (dx, dy) from the new vertex lies between a wedge's two spokes."""
    following = wedge + uint64(1)
    after_own = wedges[wedge, _SPOKE_X] * dy >= wedges[wedge, _SPOKE_Y] * dx
    return after_own & (wedges[following, _SPOKE_X] * dy <= wedges[following, _SPOKE_Y] * dx)


@inline
def _wedge_of(wedges: np.ndarray, count: int, dx: float, dy: float, wedge: int) -> int:
    """The one of `count` wedges that holds an offset; the given `wedge` if rounding finds none."""
    for trial in range(uint64(count)):  # without branches, which would mispredict
        wedge = trial if _lies_in(wedges, trial, dx, dy) else wedge
    return wedge


@inline
def _weigh(wedges: np.ndarray, wedge: int, point: Any, apex: np.ndarray, jitter: float) -> None:
    """Make a point its wedge's worst, if its error is the largest so far.

    `apex` is the new vertex.
    """
    dx, dy = point.x - apex[0], point.y - apex[1]
    error = abs(point.z - apex[2] - wedges[wedge, _SLOPE_X] * dx - wedges[wedge, _SLOPE_Y] * dy)
    if error + jitter > wedges[wedge, _ERROR]:
        error = jittered(error, point.site, jitter)
        if error > wedges[wedge, _ERROR]:
            wedges[wedge, _ERROR], wedges[wedge, _SITE] = error, point.site
            wedges[wedge, _X], wedges[wedge, _Y], wedges[wedge, _Z] = point.x, point.y, point.z


@inline
def _encloses(wedges: np.ndarray, wedge: int, box: np.ndarray, apex: np.ndarray) -> bool:
    """Whether a page's box lies wholly in a wedge."""
    x0, x1, y0, y1 = box[0].x - apex[0], box[1].x - apex[0], box[0].y - apex[1], box[1].y - apex[1]
    ax, ay = wedges[wedge, _SPOKE_X], wedges[wedge, _SPOKE_Y]
    bx, by = wedges[wedge + uint64(1), _SPOKE_X], wedges[wedge + uint64(1), _SPOKE_Y]
    after_own = min(ax * y0, ax * y1) > max(ay * x0, ay * x1)
    return after_own & (max(bx * y0, bx * y1) < min(by * x0, by * x1))


@inline
def _largest_error(wedges: np.ndarray, wedge: int, box: np.ndarray, apex: np.ndarray) -> float:
    """The largest error that any point in a page's box can have under a wedge."""
    a, b = wedges[wedge, _SLOPE_X], wedges[wedge, _SLOPE_Y]
    x0, x1 = a * (box[0].x - apex[0]), a * (box[1].x - apex[0])
    y0, y1 = b * (box[0].y - apex[1]), b * (box[1].y - apex[1])
    above = box[1].z - apex[2] - min(x0, x1) - min(y0, y1)
    return max(above, max(x0, x1) + max(y0, y1) - (box[0].z - apex[2]))


@inline
def _add_vertex(
    tin: Triangulation, buckets: Buckets, growth: _Growth, new: np.ndarray, site: int, triangle: int
) -> None:
    """Insert `site`, which lies at `new[0]` in `triangle`, and move points to the new triangles."""
    vertices, triangles, fan, pages = tin.vertices, tin.triangles, tin.fan, buckets.pages
    apex, boxes, jitter = new[0], buckets.boxes, buckets.jitter
    vertex_site, wedges, chains = growth.vertex_site, growth.wedges, growth.chains
    px, py, pz = apex[0], apex[1], apex[2]
    removed, made = insert(tin, triangle, new, 0)
    tin.site[tin.counts[VERTICES] - 1] = site
    for n in range(removed):
        old = tin.cavity[n]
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
        wedges[n, _SLOPE_X] = (az * by - bz * ay) / area
        wedges[n, _SLOPE_Y] = (bz * ax - az * bx) / area
        wedges[n, _ERROR] = wedges[n, _SITE] = wedges[n, _X] = wedges[n, _Y] = -1.0
    wedge = uint64(0)
    for n in range(removed):
        page, fill = uint64(chains[n, PAGE]), uint64(chains[n, FILL])
        in_turn = buckets.next_page[page] != 0
        while page:
            following = uint64(buckets.next_page[page])
            if len(boxes) and page != chains[n, PAGE]:
                # In a large triangle, most pages lie wholly in one wedge and are moved unread.
                prefetch(boxes, int64(following), 0)
                prefetch(buckets.next_page, int64(following), 0)
                box = boxes[page]
                if not _encloses(wedges, wedge, box, apex):
                    wedge = _wedge_of(wedges, made, box[0].x - px, box[0].y - py, wedge)
                if buckets.heads[fan[wedge], PAGE] and _encloses(wedges, wedge, box, apex):
                    most = _largest_error(wedges, wedge, box, apex) + 2 * jitter
                    if most > wedges[wedge, _ERROR]:
                        for slot in range(fill):
                            _weigh(wedges, wedge, pages[page, slot], apex, jitter)
                    add_page(buckets, fan[wedge], page)
                    page = following
                    continue
            fetch_page(buckets, int64(following), pages.shape[1])
            for slot in range(fill):
                point = pages[page, slot]
                dx, dy = point.x - px, point.y - py
                if dx == 0 and dy == 0:
                    vertex_site[uint64(point.site)] = site
                    continue
                # In a large triangle, successive points are neighbours, so the last wedge mostly
                # fits.
                if not (in_turn and _lies_in(wedges, wedge, dx, dy)):
                    wedge = _wedge_of(wedges, made, dx, dy, wedge)
                add_point(buckets, uint64(fan[wedge]), point.x, point.y, point.z, point.site)
                _weigh(wedges, wedge, point, apex, jitter)
            buckets.next_page[page], buckets.counts[FREE_PAGE] = buckets.counts[FREE_PAGE], page
            page, fill = following, uint64(pages.shape[1])
    for n in range(made):
        x, y, z = wedges[n, _X], wedges[n, _Y], wedges[n, _Z]
        set_worst(buckets, fan[n], wedges[n, _ERROR], int64(wedges[n, _SITE]), x, y, z)
    for n in range(made):
        a, b, c = triangles[fan[n], 0], triangles[fan[n], 1], triangles[fan[n], 2]
        for edge in range(2):  # the third edge is the second of another new triangle
            if triangles[fan[n], ACROSS + edge] >= 0 and on_circle(
                vertices, a, b, c, far_corner(triangles, fan[n], edge)
            ):
                allow_for_ties(tin, buckets, int64(fan[n]))
                break


@kernel
def _grow(
    tin: Triangulation, buckets: Buckets, growth: _Growth, last_step: int, floor: int
) -> bool:
    """Insert sites until `last_step`, and record a key for each step in `growth`.

    It changes `tin` and `buckets`. Returns whether any error with a key from `floor` up is left.
    """
    vertex_site, cover, places, share, due, keys, state, _, _ = growth
    step, grade, next_cover, cover_triangle = state[0], state[1], state[2], state[3]
    while step < last_step:
        error = int64(buckets.heap[0, PRIORITY]).view(np.float64)
        grade = min(grade, graded(error if error > 2 * buckets.jitter else 0.0))
        if error < 0 or grade < floor:
            return False
        while next_cover < len(cover) and vertex_site[cover[next_cover]] >= 0:
            next_cover += 1
        for place in range(1, min(5, len(buckets.heap))):  # one of these triangles will be the next
            soon = buckets.heap[place, ITEM] if place < tin.counts[TRIANGLES] else 0
            prefetch(buckets.heads, soon, 0)
            prefetch(buckets.peaks, soon, 0)
            for corner in range(3):
                prefetch(tin.vertices, tin.triangles[soon, corner], 0)
                prefetch(tin.triangles, tin.triangles[soon, ACROSS + corner], 0)
        its_turn = int64((step + 1) * share + 1e-6) > int64(step * share + 1e-6)
        if next_cover < len(due):
            its_turn = grade <= due[next_cover]
        covering = its_turn and next_cover < len(cover)
        near = cover_triangle if covering else buckets.heap[0, ITEM]
        site = cover[next_cover] if covering else int64(buckets.heads[near, WORST])
        new = places[next_cover if covering else len(cover) :]
        if not covering:
            peak = buckets.peaks[near]
            new[0, 0], new[0, 1], new[0, 2] = peak.x, peak.y, peak.z
        triangle, _ = locate(tin.vertices, tin.triangles, near, new[0, 0], new[0, 1])
        _add_vertex(tin, buckets, growth, new, site, triangle)
        cover_triangle = triangle if covering else cover_triangle
        step += 1
        keys[step - 1] = grade | 2**32 - step
    state[0], state[1], state[2], state[3] = step, grade, next_cover, cover_triangle
    return True


def _hull_with_area(sites: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sites on one line get an extra site beside it, so that they all lie on a triangle's edge."""
    hull = convex_hull(sites)
    for seed in seeds[np.isin(sites[seeds, 0], sites[hull, 0])][::-1]:
        # A seed replaces a corner at its place.
        hull[(sites[hull, :2] == sites[seed, :2]).all(axis=1)] = seed
    if len(hull) > 2:
        return sites, hull
    start, run = sites[hull[0]], sites[hull[-1]] - sites[hull[0]]
    extra = [start + np.array([-run[1], run[0], 0])] if len(hull) == 2 else start + np.eye(3)[:2]
    return np.vstack([sites, extra]), np.append(hull, len(sites) + np.arange(len(extra)))


def _thinned(tin: Triangulation, sites: np.ndarray, first: int, bound: float) -> np.ndarray:
    """The fewest sites that meet the bound, beside the `first` so many vertices, which stay."""
    from pdal_optd.methods.tin.fewest import fewest_vertices

    homes, fixed = np.empty(len(sites), np.int32), np.zeros(len(sites), np.bool_)
    untracked = np.empty((0, 2))
    in_parallel(
        lambda at: _place(tin, sites, at.start, 0.0, homes[at], untracked),
        chunks(len(sites), 1 << 15),
    )
    fixed[tin.site[:first]] = True
    vertices = fewest_vertices(tin, sites, homes, fixed, bound)
    return vertices[~fixed[vertices]]


def rank_terrain(
    xyz: np.ndarray,
    seeded: np.ndarray,
    levels: np.ndarray | None = None,
    floor: int = 0,
    needed: int | None = None,
    share: float = 0.0,
    schedule: list[int] | None = None,
    fewest_within: float | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank the points `xyz` (3, n) by greedy insertion.

    A point's significance is the least that the surface's worst error has been before its turn.
    `seeded` is a mask of the points that are vertices from the start. A `share` of the insertions
    go by coverage `levels`, unless a `schedule` has the key at which each level is due. The ranking
    may stop below the key `floor`, or after `needed` points. With the bound `fewest_within`, the
    vertices are then thinned as far as that allows, and their keys say only that they stay.

    Returns a key per point, the indices of the points that share X and Y with a vertex, and those
    vertices' indices.
    """
    count, jitter = xyz.shape[1], 1e-11 * (float(np.ptp(xyz[2])) or 1.0)
    factors = in_parallel(lattice_factor, [xyz[:2, at] for at in chunks(count, 1 << 16)])
    sites, order = sites_of(xyz, min(max(factors), finest_factor(xyz[:2])))
    del xyz  # frees its memory before the buckets take theirs
    order = order.astype(np.uint32)
    seeds = np.flatnonzero(seeded[order])
    sites, hull = _hull_with_area(sites, seeds)
    # A shift lets the buckets hold X and Y as int32, and changes no triangle.
    if abs(sites[hull, :2]).max() >= 2**31:
        sites[:, :2] -= sites[hull, :2].min(axis=0)
    cover = due = np.empty(0, np.int64)
    if levels is not None:
        cover = np.flatnonzero(levels[order] > 0)
        cover = cover[np.argsort(~levels[order[cover]], kind="stable")]
        cover = cover if needed is None else cover[: needed + len(seeds) + len(hull) + 1].copy()
        due = np.array(schedule, np.int64)[levels[order[cover]]] if schedule else due

    steps = count if needed is None else min(needed + 1, count)
    tin = triangulate(sites, hull, seeds, spare_vertices=steps)
    buckets = empty_buckets(count, len(tin.triangles), jitter, abs(sites[hull, :2]).max())
    vertex_site, first = _distribute(tin, buckets, sites, count), int(tin.counts[VERTICES])
    places = sites[np.append(cover, 0)]
    to_thin = sites if fewest_within is not None and len(sites) == count else None
    del sites
    wedges, chains = np.empty((len(tin.fan) + 1, 9)), np.empty((len(tin.cavity), 2), np.int32)
    state, grown = np.array([0, 2**63 - 1, 0, 0]), np.empty(steps, np.int64)
    growth = _Growth(vertex_site, cover, places, share, due, grown, state, wedges, chains)
    for step in range(0, steps, _STEPS_PER_CALL):
        if step * _POINTS_PER_EARLY_STEP > count:
            buckets = buckets._replace(boxes=buckets.boxes[:0].copy())
        if not _grow(tin, buckets, growth, min(step + _STEPS_PER_CALL, steps), floor):
            break
    inserted = tin.site[first : tin.counts[VERTICES]]
    del buckets
    if fewest_within is not None and to_thin is not None:
        inserted = _thinned(tin, to_thin, first, fewest_within)
        grown = floor | scattered(np.arange(len(inserted)))
    del tin

    keys = np.empty(count, np.int64)

    # The points that are never inserted get keys that spread them evenly.
    def in_even_order(at: slice) -> None:
        keys[order[at]] = scattered(np.arange(at.start, at.stop)) | INSIGNIFICANT

    in_parallel(in_even_order, chunks(count))
    keys[order[np.append(hull[hull < count], seeds)]] += (
        grades_of(np.array([math.inf]))[0] - INSIGNIFICANT
    )
    keys[order[inserted]] = grown[: len(inserted)]
    stacked = np.flatnonzero(vertex_site >= 0)
    stacked = stacked[vertex_site[stacked] != stacked]
    return keys, order[stacked], order[vertex_site[stacked]]


def _schedule(keys: np.ndarray, levels: np.ndarray) -> list[int]:
    """The key at which each level is half in, so that parts can cover themselves alike.

    By a share of their own steps, a flat part would get far less coverage than a wooded one.
    """
    due = np.full(256, 2**63 - 1)
    np.minimum.at(due, levels, keys)
    ends = np.minimum.accumulate(due[::-1])[::-1]
    return (ends // 2 + np.append(ends[1:], ends[-1]) // 2).tolist()


def rank_task(task: Task) -> Answer:
    points, rows = task.points, task.points.rows()
    seeded = np.zeros(len(points), np.bool_)
    required = np.append(task.required, task.objects)
    seeded[required] = True
    levels = None
    if task.coverage:
        covering = None if task.needed is None else task.needed + len(required) + 1
        levels = coverage_levels(points, block_size(task.spacing), covering)[rows]
    keys, stacked, vertices = rank_terrain(
        points.local_in_parallel(rows),
        seeded[rows],
        levels,
        least_key_kept(task.bound),
        task.needed,
        task.coverage,
        task.tuning["schedule"] if task.tuning else None,
        task.bound if task.fewest else None,
    )
    tuning = None
    if levels is not None and task.needed is None and not task.tuning:
        tuning = {"schedule": _schedule(np.delete(keys, stacked), np.delete(levels, stacked))}
    if len(rows) < len(points):
        ranked, keys = keys, np.zeros(len(points), np.int64)
        keys[rows] = ranked
    distance = abs(points.local(rows[stacked])[2] - points.local(rows[vertices])[2])
    return Answer(
        keys, is_covered=True, shared_xy=SharedXY(rows[vertices], distance), tuning=tuning
    )
