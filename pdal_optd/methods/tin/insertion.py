"""Greedy insertion for terrain, as in Garland and Heckbert's "Fast polygonal approximation of
terrains and height fields".

It starts from the convex hull, and keeps inserting the point with the worst vertical error into a
Delaunay triangulation. Each triangle holds the points over it (see buckets.py), so an insertion
reads only those of the triangles that it replaces. The new triangles around a vertex are called
wedges here, and the edges between them spokes.

The points that it gives for a `max_error` are promised to stay the same in every release.
"""

from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    ANYWHERE,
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
from pdal_optd.kernels.keys import graded, scattered
from pdal_optd.kernels.lattice import lattice_for, sites_of
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.ties import far_corner, on_circle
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
    fetch_page,
    rescan,
    set_worst,
)
from pdal_optd.methods.tin.jitter import jitter_for, jittered
from pdal_optd.methods.tin.order import Order, hull_with_area

_FEW_TRIANGLES = 1 << 13
_POINTS_PER_EARLY_STEP = 200  # with fewer points per vertex, a page's box seldom lies in one wedge
_STEPS_PER_CALL = 1 << 13  # Python notices Ctrl-C only between calls
# The columns of a wedge: its first spoke, its plane's slopes, and its worst error, site and place.
_SPOKE_X, _SPOKE_Y, _SLOPE_X, _SLOPE_Y, _ERROR, _SITE, _X, _Y, _Z = range(9)


class _Growth(NamedTuple):
    """What the insertion works with, beside the triangulation and the buckets."""

    # Per site: the site of the vertex at its X and Y, which may be itself; -1 while there is none.
    vertex_site: np.ndarray
    keys: np.ndarray  # per step: the key of the site that it inserted
    state: np.ndarray  # between calls: the step, and its grade
    new: np.ndarray  # (1, 3): scratch space for the new vertex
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
                buckets.circle.faces[0, corner] = tin.triangles[triangle, 2 - corner]
            rescan(tin, buckets, triangle, int64(1))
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
    tin: Triangulation, buckets: Buckets, growth: _Growth, site: int, triangle: int
) -> None:
    """Insert `site`, at `growth.new` in `triangle`, and move points to the new triangles."""
    vertices, triangles, fan, pages = tin.vertices, tin.triangles, tin.fan, buckets.pages
    apex, boxes, jitter = growth.new[0], buckets.boxes, buckets.jitter
    vertex_site, wedges, chains = growth.vertex_site, growth.wedges, growth.chains
    px, py, pz = apex[0], apex[1], apex[2]
    removed, made = insert(tin, triangle, site, (px, py, pz), ANYWHERE)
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
    keys, state, new = growth.keys, growth.state, growth.new
    step, grade = state[0], state[1]
    while step < last_step:
        error = int64(buckets.heap[0, PRIORITY]).view(np.float64)
        grade = min(grade, graded(error if error > 2 * buckets.jitter else 0.0))
        if error < 0 or grade < floor:
            return False
        for place in range(1, min(5, len(buckets.heap))):  # one of these triangles will be the next
            soon = buckets.heap[place, ITEM] if place < tin.counts[TRIANGLES] else 0
            prefetch(buckets.heads, soon, 0)
            prefetch(buckets.peaks, soon, 0)
            for corner in range(3):
                prefetch(tin.vertices, tin.triangles[soon, corner], 0)
                prefetch(tin.triangles, tin.triangles[soon, ACROSS + corner], 0)
        near = buckets.heap[0, ITEM]
        peak = buckets.peaks[near]
        new[0, 0], new[0, 1], new[0, 2] = peak.x, peak.y, peak.z
        triangle, _ = locate(tin.vertices, tin.triangles, near, new[0, 0], new[0, 1])
        _add_vertex(tin, buckets, growth, int64(buckets.heads[near, WORST]), triangle)
        step += 1
        keys[step - 1] = grade | 2**32 - step
    state[0], state[1] = step, grade
    return True


def _thinned(tin: Triangulation, sites: np.ndarray, first: int, bound: float) -> np.ndarray:
    """The fewest sites that meet the bound, beside the `first` so many vertices, which stay."""
    from pdal_optd.methods.tin.fewest import fewest_vertices

    fixed = np.zeros(len(sites), np.bool_)
    fixed[tin.site[:first]] = True
    vertices = fewest_vertices(tin, sites, fixed, bound)
    return vertices[~fixed[vertices]]


def order_one_by_one(
    xyz: np.ndarray,
    seeded: np.ndarray,
    floor: int = 0,
    needed: int | None = None,
    fewest_within: float | None = None,
    sample: np.ndarray | None = None,
) -> Order:
    """Order the points `xyz` (3, n) by greedy insertion.

    A point's significance is the least that the surface's worst error has been before its turn.
    `seeded` is a mask of the points that are vertices from the start. It may stop below the key
    `floor`, or after `needed` points. With the bound `fewest_within`, the vertices are then thinned
    as far as that allows, and their keys say only that they stay. `sample` is for `sites_of`.
    """
    count, jitter = xyz.shape[1], jitter_for(xyz[2])
    sites, order = sites_of(xyz, lattice_for(xyz), sample)
    del xyz  # frees its memory before the buckets take theirs
    order = order.astype(np.uint32)
    seeds = np.flatnonzero(seeded[order])
    sites, hull = hull_with_area(sites, seeds)
    # A shift lets the buckets hold X and Y as int32, and changes no triangle.
    if abs(sites[hull, :2]).max() >= 2**31:
        sites[:, :2] -= sites[hull, :2].min(axis=0)

    steps = count if needed is None else min(needed + 1, count)
    tin = triangulate(sites, hull, seeds, spare_vertices=steps)
    extent = float(abs(sites[hull, :2]).max())
    buckets = empty_buckets(count, len(tin.triangles), jitter, extent)
    vertex_site, first = _distribute(tin, buckets, sites, count), int(tin.counts[VERTICES])
    to_thin = sites if fewest_within is not None and len(sites) == count else None
    del sites
    wedges, chains = np.empty((len(tin.fan) + 1, 9)), np.empty((len(tin.cavity), 2), np.int32)
    state, keys = np.array([0, 2**63 - 1]), np.empty(steps, np.int64)
    growth = _Growth(vertex_site, keys, state, np.empty((1, 3)), wedges, chains)
    for step in range(0, steps, _STEPS_PER_CALL):
        if step * _POINTS_PER_EARLY_STEP > count:
            buckets = buckets._replace(boxes=buckets.boxes[:0].copy())
        if not _grow(tin, buckets, growth, min(step + _STEPS_PER_CALL, steps), floor):
            break
    inserted = tin.site[first : tin.counts[VERTICES]]
    del buckets
    if fewest_within is not None and to_thin is not None:
        inserted = _thinned(tin, to_thin, first, fewest_within)
        keys = floor | scattered(np.arange(len(inserted)))

    stacked = np.flatnonzero(vertex_site >= 0)
    stacked = stacked[vertex_site[stacked] != stacked]
    from_the_start, there = np.append(hull[hull < count], seeds), order[vertex_site[stacked]]
    return Order(order, from_the_start, inserted, keys[: len(inserted)], order[stacked], there)
