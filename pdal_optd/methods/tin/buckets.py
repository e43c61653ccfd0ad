"""The points that are not yet vertices, held per triangle, with a heap of the triangles' worst
errors.

A triangle's points lie in a linked list of small pages, of which only the first may be partly
filled. Freed pages are reused at once, while they are still in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import Triangulation
from pdal_optd.kernels.heap import settle
from pdal_optd.kernels.jit import helper, inline, int64, uint64
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.ties import Circle, gather_circle, list_faces, worst_error
from pdal_optd.methods.tin.jitter import jittered

PAGE, FILL, WORST = range(3)
FREE_PAGE, PAGES_USED, HEAP_SIZE = range(3)


class Buckets(NamedTuple):
    pages: np.ndarray  # (page, slot): records of x, y, z and site; page 0 is not used
    next_page: np.ndarray  # per page: the next in its triangle's list or in the free list, or 0
    heads: np.ndarray  # per triangle: its first PAGE or 0, that page's FILL, and its WORST site
    heap: np.ndarray  # of the triangles by worst error; see kernels/heap.py
    places: np.ndarray  # per triangle: its place in the heap
    counts: np.ndarray  # the first FREE_PAGE, the PAGES_USED, and the HEAP_SIZE
    jitter: float  # see jitter.py
    circle: Circle
    peaks: np.ndarray  # per triangle: the coordinates of its worst site
    boxes: np.ndarray  # per full page: the low and high corner around it; empty in late steps


def empty_buckets(points: int, triangles: int, jitter: float, span: float) -> Buckets:
    """Buckets for so many points and triangles. X and Y are whole numbers within `span` of 0."""
    plan = "i4" if span < 2**31 else "f8"
    place = np.dtype((np.record, [("x", plan), ("y", plan), ("z", "f8")]))
    record = np.dtype((np.record, [*place.descr, ("site", "i4")]))
    slots = 16 if points > 16 * triangles else 8 if points > 3 * triangles else 4
    pages = points // slots + min(points, triangles) + 8
    heads = np.zeros((triangles, 3), np.int32)
    return Buckets(
        np.empty((pages, slots), record),
        np.zeros(pages, np.int32),
        heads,
        np.empty((triangles, 2), np.int64),
        np.empty(triangles, np.int32),
        np.array([0, 1, 0]),
        jitter,
        Circle.empty(),
        np.empty(triangles, place),
        np.empty((pages * (slots > 4), 2), place),
    )


@inline
def _enclose(buckets: Buckets, page: int) -> None:
    """Set the box of a full page."""
    low, high, points = buckets.boxes[page, 0], buckets.boxes[page, 1], buckets.pages[page]
    x0 = x1 = points[0].x
    y0 = y1 = points[0].y
    z0 = z1 = points[0].z
    for slot in range(1, len(points)):
        point = points[slot]
        x0, y0, z0 = min(x0, point.x), min(y0, point.y), min(z0, point.z)
        x1, y1, z1 = max(x1, point.x), max(y1, point.y), max(z1, point.z)
    low.x, low.y, low.z, high.x, high.y, high.z = x0, y0, z0, x1, y1, z1


@inline
def add_page(buckets: Buckets, triangle: int, page: int) -> None:
    """Link a full page into a triangle's list, behind its first page. It must have one."""
    first = buckets.heads[triangle, PAGE]
    buckets.next_page[page], buckets.next_page[first] = buckets.next_page[first], page


@inline
def add_point(buckets: Buckets, triangle: int, x: float, y: float, z: float, site: int) -> None:
    """Add a site to a triangle's first page, or to a new first page if that is full."""
    heads, counts, pages = buckets.heads, buckets.counts, buckets.pages
    page, slot = int64(heads[triangle, PAGE]), int64(heads[triangle, FILL])
    if not page or slot == pages.shape[1]:
        if page and len(buckets.boxes):
            _enclose(buckets, uint64(page))
        fresh = counts[FREE_PAGE]
        if fresh:
            counts[FREE_PAGE] = buckets.next_page[fresh]
        else:
            fresh = counts[PAGES_USED]
            counts[PAGES_USED] += 1
        buckets.next_page[fresh] = page
        heads[triangle, PAGE], page, slot = fresh, fresh, 0
    point = pages[uint64(page), uint64(slot)]
    point.x, point.y, point.z, point.site = x, y, z, site
    heads[triangle, FILL] = slot + 1


@inline
def fetch_page(buckets: Buckets, page: int, slots: int) -> None:
    """Prefetch the first so many `slots` of a page."""
    prefetch(buckets.next_page, page, 0)
    for line in range(slots * buckets.pages.itemsize // 64 + 2):
        prefetch(buckets.pages, page, 64 * line)


@inline
def set_worst(
    buckets: Buckets, triangle: int, error: float, site: int, x: float, y: float, z: float
) -> None:
    """Record a triangle's worst site, and move the triangle to its place in the heap.

    New triangles must come in the order of their numbers.
    """
    if triangle == buckets.counts[HEAP_SIZE]:
        buckets.places[triangle] = triangle
        buckets.counts[HEAP_SIZE] += 1
    peak = buckets.peaks[triangle]
    buckets.heads[triangle, WORST], peak.x, peak.y, peak.z = site, x, y, z
    priority, place = np.float64(error).view(np.int64), int64(buckets.places[triangle])
    settle(buckets.heap, buckets.places, buckets.counts[HEAP_SIZE], place, priority, triangle)


@helper
def rescan(tin: Triangulation, buckets: Buckets, triangle: int, count: int) -> None:
    """Find and record a triangle's worst site, by reading all of its points.

    A site's error is the largest under any of the first `count` faces in `buckets.circle`.
    """
    vertices, pages = tin.vertices, buckets.pages
    page, fill = buckets.heads[triangle, PAGE], int64(buckets.heads[triangle, FILL])
    worst, worst_site, place = -1.0, -1, (0.0, 0.0, 0.0)
    while page:
        for slot in range(fill):
            point = pages[page, slot]
            x, y, z, site = float(point.x), float(point.y), point.z, int64(point.site)
            error = jittered(
                worst_error(vertices, buckets.circle.faces, count, x, y, z), site, buckets.jitter
            )
            if error > worst:
                worst, worst_site, place = error, site, (x, y, z)
        page, fill = buckets.next_page[page], pages.shape[1]
    set_worst(buckets, triangle, worst, worst_site, *place)


@helper
def allow_for_ties(tin: Triangulation, buckets: Buckets, triangle: int) -> None:
    """Make the guarantee hold however vertices on one circle are joined; see kernels/ties.py."""
    found = gather_circle(tin, triangle, buckets.circle)
    if found > 1:
        faces = list_faces(tin.vertices, buckets.circle, found + 2)
        for n in range(found):
            rescan(tin, buckets, buckets.circle.members[n], faces)
