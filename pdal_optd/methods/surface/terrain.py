"""Add the ground points that lie farthest from the kept ground's TIN.

The rounds see only a point's nearest kept points. A TIN also has long triangles, across a
building's footprint and along the cloud's edge, and its largest errors lie there. So the last few
points go to the ground that lies farthest, vertically, from the kept ground's Delaunay surface.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdal_optd.kernels.delaunay import (
    TRIANGLES,
    VERTICES,
    DelaunaySurface,
    Triangulation,
    height_at,
    locate,
)
from pdal_optd.kernels.jit import int64, kernel
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.lattice import convex_hull, finest_factor
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel

TERRAIN_SHARE = 0.04  # of the kept ground, at most
# An error must be so many times the RMS error. On flat ground, the worst points are only noise.
_STANDING_OUT = 4.5
# A new point changes the triangles around it, so the points are added in passes of these shares.
# It can also make its neighbours' errors larger, as at a cliff, which the last small ones mend.
_PASSES = (0.45, 0.25, 0.13, 0.07, 0.04, 0.03, 0.02, 0.01)
# In place of a triangle. A point straight over a vertex changes none, yet its leaf has changed.
_CHANGED = -1
_LEAVES_PER_TASK = 1 << 12
_WORST, _LARGEST, _SQUARES = range(3)  # of a leaf: its worst point, that one's error, and the sum


@kernel
def _measure_leaves(
    tin: Triangulation,
    factor: float,
    xyz: np.ndarray,
    kept: np.ndarray,
    homes: np.ndarray,
    leaves: np.ndarray,
) -> None:
    """Fill a row of `leaves` (leaves, 3) for each LANES of the points `xyz` (3, n).

    The points that are `kept`, or outside the hull, have no error. `homes` (n,) gets each point's
    triangle. `factor` takes X and Y to the lattice.
    """
    triangles, triangle = tin.triangles, int64(0)
    for leaf in range(len(leaves)):
        worst, largest, squares = 0, 0.0, 0.0
        for n in range(leaf * LANES, min((leaf + 1) * LANES, len(kept))):
            x, y = np.rint(xyz[0, n] * factor), np.rint(xyz[1, n] * factor)
            triangle, inside = locate(tin.vertices, triangles, triangle, x, y)
            homes[n] = triangle
            if inside and not kept[n]:
                a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
                error = abs(height_at(tin.vertices, a, b, c, x, y) - xyz[2, n])
                worst, largest = n % LANES if error > largest else worst, max(largest, error)
                squares += error * error
        leaves[leaf, _WORST], leaves[leaf, _LARGEST], leaves[leaf, _SQUARES] = (
            worst,
            largest,
            squares,
        )


def ground_corners(points: Points, rows: np.ndarray, kept_count: float) -> np.ndarray:
    """The corners of the ground in a part of a larger cloud, as indices into its `rows`.

    Without them, ground outside the part's TIN would go unseen, yet lie within that of the whole.
    They crowd where the outline bends, so they are thinned to the spacing of the kept ground.
    `kept_count` is about how many of the `rows` will stay.
    """

    def corners_among(places: np.ndarray) -> np.ndarray:
        xyz = points.local(rows[places])
        return places[convex_hull(np.rint(xyz.T * finest_factor(xyz[:2]), order="C"))]

    if not len(rows):
        return np.empty(0, np.int64)
    runs = chunks(len(rows), LANES * _LEAVES_PER_TASK)
    found = in_parallel(lambda at: corners_among(np.arange(at.start, at.stop)), runs)
    corners = corners_among(np.concatenate(found))
    x, y = plan = points.local(rows[corners])[:2]
    area = abs((x - x[0]) @ (np.roll(y, -1) - np.roll(y, 1))) / 2
    if not area:
        return corners
    cells = np.floor(plan / math.sqrt(area / max(kept_count, 1)))
    return corners[np.unique(cells, axis=1, return_index=True)[1]]


class Terrain:
    """The ground's TIN, on the points as they were scanned."""

    def __init__(self, points: Points, rows: np.ndarray, kept: np.ndarray) -> None:
        """`rows` are those of the ground, in k-d order, and `kept` is a mask of them."""
        self._points, self._rows, self._kept = points, rows, kept.copy()
        self.added = np.empty(0, np.int64)  # as indices into `rows`
        count = -(-len(rows) // LANES)
        self._leaves = np.zeros((count, 3))
        self._homes = np.zeros((count, LANES), np.int32)  # each point's triangle
        self._measured_vertices = 0  # the TIN had so many when those two were last filled

    @cached_property
    def _surface(self) -> DelaunaySurface:
        spare = len(_PASSES) * len(self._leaves)  # a pass adds at most one point of each leaf
        return DelaunaySurface(self._points.local(self._rows[self._kept]), spare_vertices=spare)

    def _measure(self) -> None:
        """Measure those leaves again that have a point in a triangle which is new."""
        if (tin := self._surface.tin) is None:
            return
        # An insertion makes its vertex the last corner of each triangle that it fills.
        newest = tin.triangles[: tin.counts[TRIANGLES], 2]
        is_new = np.append(newest >= self._measured_vertices, True)  # the last is for _CHANGED

        def of_run(at: slice) -> None:
            stale = at.start + np.flatnonzero(is_new.take(self._homes[at]).any(axis=1))
            places = (stale[:, None] * LANES + np.arange(LANES)).ravel()
            places = places[: np.searchsorted(places, len(self._rows))]
            xyz, kept = self._points.local(self._rows.take(places)), self._kept.take(places)
            homes, leaves = self._homes[stale], self._leaves[stale]
            _measure_leaves(tin, self._surface.factor, xyz, kept, homes.ravel(), leaves)
            self._homes[stale], self._leaves[stale] = homes, leaves

        in_parallel(of_run, chunks(len(self._leaves), _LEAVES_PER_TASK))
        self._measured_vertices = int(tin.counts[VERTICES])

    def _add_worst(self, most: int, least_error: float | None) -> tuple[int, float]:
        """Returns how many points it adds, and the least error among them.

        Without a `least_error`, it takes only errors that stand out.
        """
        if not most:
            return 0, math.inf
        self._measure()
        worst, errors, squares = self._leaves.T
        dropped = max(len(self._rows) - int(np.count_nonzero(self._kept)), 1)
        least_error = least_error or _STANDING_OUT * math.sqrt(squares.sum() / dropped)
        worthy = np.flatnonzero((errors > 0) & (errors >= least_error))
        chosen = np.sort(worthy[np.argsort(-errors[worthy], kind="stable")[:most]])
        places = chosen * LANES + worst[chosen].astype(int)
        self._kept[places] = True
        self._homes[chosen, 0] = _CHANGED
        self.added = np.append(self.added, places)
        self._surface.insert(self._points.local(self._rows[places]))
        return len(chosen), float(errors[chosen].min()) if len(chosen) else math.inf

    def add_count(self, count: int) -> list[float]:
        """Keep up to `count` more points. Returns the error down to which each pass took them."""
        limits, left = [], count
        for share in _PASSES:
            added, limit = self._add_worst(min(math.ceil(share * count), left), None)
            if not added:
                break
            left -= added
            limits.append(limit)
        return limits

    def add_beyond(self, limits: Sequence[float]) -> None:
        """In a part of a larger cloud: go by the `limits` that `add_count` met on a sample."""
        for limit in limits:
            self._add_worst(len(self._rows), limit)
