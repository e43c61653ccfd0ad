"""`Fit`: how near a TIN comes to the points under it, by measurement."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.tin_gauge import TinGauge
from pdal_optd.methods.shared_xy import SLACK, lowest_and_highest

_POINTS_PER_TASK = 1 << 16


class Fit(NamedTuple):
    largest_error: float | None = None  # None where it covers no point
    misses: int = 0  # the points beyond a bound
    uncovered: int = 0  # the points with no triangle over them

    @staticmethod
    def of(errors: np.ndarray, bound: float | None = None) -> "Fit":
        """From each point's error, which is NaN where there is no triangle."""
        covered = errors[~np.isnan(errors)]
        # The last digits depend on the order of a triangle's corners.
        largest = round(float(f"{covered.max():.7g}"), 9) if len(covered) else None
        misses = np.count_nonzero(covered > (math.inf if bound is None else bound * SLACK))
        return Fit(largest, int(misses), len(errors) - len(covered))

    @staticmethod
    def of_all(pieces: Iterable["Fit"]) -> "Fit":
        each = list(pieces)
        errors = [fit.largest_error for fit in each if fit.largest_error is not None]
        misses, uncovered = sum(fit.misses for fit in each), sum(fit.uncovered for fit in each)
        return Fit(max(errors, default=None), misses, uncovered)


class TinOfPoints:
    """Any TIN that another program may make of some vertices, shaped (3, n).

    It may take the lowest or the highest of those at one place, and join those on one circle in
    any way. A point's error is the largest under them all.
    """

    def __init__(self, vertices: np.ndarray) -> None:
        self._gauges = [TinGauge(DelaunaySurface(xyz)) for xyz in lowest_and_highest(vertices)]

    def fit(self, points: Points, rows: np.ndarray, bound: float | None = None) -> Fit:
        def of_run(at: slice) -> Fit:
            xyz = points.local(rows[at])
            return Fit.of(np.max([gauge.errors(xyz) for gauge in self._gauges], axis=0), bound)

        return Fit.of_all(in_parallel(of_run, chunks(len(rows), _POINTS_PER_TASK)))
