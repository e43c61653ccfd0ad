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


def _rounded(length: float) -> float:
    """The last digits depend on the order of a triangle's corners."""
    return round(float(f"{length:.7g}"), 9)


class Fit(NamedTuple):
    largest_error: float | None = None  # None where it covers no point
    misses: int = 0  # the points beyond a bound
    uncovered: int = 0  # the points with no triangle over them
    covered: int = 0
    squares: float = 0.0  # the sum of those points' squared errors

    @property
    def rmse(self) -> float | None:
        return _rounded(math.sqrt(self.squares / self.covered)) if self.covered else None

    def excess(self, rms_error: float | None) -> float:
        """How much of the squares must go, for the RMSE to be within a limit."""
        return 0.0 if rms_error is None else max(self.squares - rms_error**2 * self.covered, 0.0)

    @staticmethod
    def of(errors: np.ndarray, bound: float | None = None) -> "Fit":
        """From each point's error, which is NaN where there is no triangle."""
        covered = errors[~np.isnan(errors)]
        largest = _rounded(covered.max()) if len(covered) else None
        misses = np.count_nonzero(covered > (math.inf if bound is None else bound * SLACK))
        return Fit(
            largest,
            int(misses),
            len(errors) - len(covered),
            len(covered),
            float(np.square(covered).sum()),
        )

    @staticmethod
    def of_all(pieces: Iterable["Fit"]) -> "Fit":
        each = list(pieces)
        errors = [fit.largest_error for fit in each if fit.largest_error is not None]
        sums = (sum(getattr(fit, name) for fit in each) for name in Fit._fields[1:])
        return Fit(max(errors, default=None), *sums)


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
