"""Add the ground points that lie farthest from the kept ground's TIN.

The rounds see only a point's nearest kept points. A TIN also has long triangles, across a
building's footprint and along the cloud's edge, and its largest errors lie there. So the last few
points go to the ground that lies farthest, vertically, from the kept ground's Delaunay surface.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel

TERRAIN_SHARE = 0.04  # of the kept ground, at most
# An error must be so many times the RMS error. On flat ground, the worst points are only noise.
_STANDING_OUT = 4.5
# A new point changes the triangles around it, so the points are added in passes of these shares.
_PASSES = (0.5, 0.3, 0.15, 0.05)
_POINTS_PER_TASK = 1 << 16


class Terrain:
    """The ground's TIN, on the points as they were scanned."""

    def __init__(self, points: Points, rows: np.ndarray, kept: np.ndarray) -> None:
        """`rows` are those of the ground, in k-d order, and `kept` is a mask of them."""
        self._points, self._rows, self._kept = points, rows, kept.copy()
        self.added = np.empty(0, np.int64)  # as indices into `rows`

    @cached_property
    def _surface(self) -> DelaunaySurface:
        leaves = -(-len(self._rows) // LANES)  # a pass adds at most one point of each
        return DelaunaySurface(
            self._points.local(self._rows[self._kept]), spare_vertices=len(_PASSES) * leaves
        )

    def _worst_of_each_leaf(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The index and the error of each leaf's worst point; and the dropped ground's
        RMS error.
        """

        surface = self._surface

        def of_run(at: slice) -> tuple[np.ndarray, np.ndarray, float]:
            xyz = np.ascontiguousarray(self._points.local(self._rows[at]).T)
            errors = np.nan_to_num(abs(surface.heights_over(xyz, ~self._kept[at])))
            errors = np.pad(errors, (0, -len(errors) % LANES)).reshape(-1, LANES)
            places = np.arange(at.start, at.stop, LANES) + errors.argmax(axis=1)
            return places, errors.max(axis=1), float(np.square(errors).sum())

        runs = in_parallel(of_run, chunks(len(self._rows), _POINTS_PER_TASK))
        places, errors, squares = zip(*runs)
        dropped = max(len(self._rows) - int(np.count_nonzero(self._kept)), 1)
        return np.concatenate(places), np.concatenate(errors), math.sqrt(sum(squares) / dropped)

    def _add_worst(self, most: int, least_error: float | None) -> tuple[int, float]:
        """Returns how many points it adds, and the least error among them.

        Without a `least_error`, it takes only errors that stand out.
        """
        if not most:
            return 0, math.inf
        places, errors, rms = self._worst_of_each_leaf()
        least_error = least_error or _STANDING_OUT * rms
        worthy = np.flatnonzero((errors > 0) & (errors >= least_error))
        chosen = np.sort(worthy[np.argsort(-errors[worthy], kind="stable")[:most]])
        self._kept[places[chosen]] = True
        self.added = np.append(self.added, places[chosen])
        self._surface.insert(self._points.local(self._rows[places[chosen]]))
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
