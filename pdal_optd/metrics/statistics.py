"""Sums from which the measures follow, and which add up over the parts of a cloud.

Means and variances are merged by Chan's pairwise formula, and percentiles through a histogram.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

_BIN_SHIFT = 17  # of a float32's bits: 64 bins to the octave
_NEARLY_ZERO = np.float32(2**-20)
_TOO_FEW_FOR_SCATTER = 500  # kept points on flat places, each counted once for each place
_OF_TERRAIN = ("errors", "surface_points", "error_p95", "signed_errors")  # fields of Statistics
_RUN = 1 << 16  # values are taken so many at a time, which keeps them in the processor's cache


def _run_by_run(work: Callable[[np.ndarray], Any], values: np.ndarray) -> list[Any]:
    # Here, as adding up parts needs no numba.
    from pdal_optd.kernels.threads import chunks, in_parallel

    return in_parallel(lambda at: work(values[at]), chunks(len(values), _RUN))


@dataclass(frozen=True)
class Moments:
    """Count, mean, summed squared deviation and range of some values."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    @staticmethod
    def of(values: np.ndarray) -> "Moments":
        def of_run(run: np.ndarray) -> Moments:
            run = run.astype(float)
            figures = run.mean(), run.var() * len(run), run.min(), run.max()
            return Moments(len(run), *map(float, figures))

        return sum(_run_by_run(of_run, values), Moments())

    @staticmethod
    def of_sums(count: float, total: float, squares: float, *, high: float) -> "Moments":
        """The moments of values that are not negative, from their sums. The least is left at 0."""
        if not count:
            return Moments()
        deviation = max(float(squares - total * total / count), 0.0)
        return Moments(int(count), float(total / count), deviation, 0.0, float(high))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + step * step * self.count * share
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Moments(count, self.mean + step * share, squares, low, high)

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))

    @property
    def rms(self) -> float | None:
        return self.if_any(math.hypot(self.mean, self.sd)) if math.isfinite(self.high) else None

    def if_any(self, value: float) -> float | None:
        """The `value`, or None if it is not finite or there were no values."""
        return value if self.count and math.isfinite(value) else None


def _bins(values: np.ndarray) -> np.ndarray:
    """Each value's bin in a logarithmic histogram."""
    first = _NEARLY_ZERO.view(np.int32) >> _BIN_SHIFT
    return (
        np.maximum(values.astype(np.float32), _NEARLY_ZERO).view(np.int32) >> _BIN_SHIFT
    ) - first


def _bin_start(number: int) -> float:
    bits = np.int32(_NEARLY_ZERO.view(np.int32) + (number << _BIN_SHIFT))
    return float(bits.view(np.float32)) if number else 0.0


@dataclass(frozen=True)
class Percentile:
    """The 95th percentile: exact for one cloud, and within 1 % for several parts added up."""

    value: float | None = None
    counts: list[int] = field(default_factory=list)  # the histogram

    @staticmethod
    def of(values: np.ndarray) -> "Percentile":
        if not len(values):
            return Percentile()
        counts, place = np.zeros(0, np.int64), 0.95 * (len(values) - 1)
        for its in _run_by_run(lambda run: np.bincount(_bins(run)), values):
            counts = np.pad(counts, (0, max(len(its) - len(counts), 0)))
            counts[: len(its)] += its
        totals = np.cumsum(counts)
        first, last = np.searchsorted(totals, [int(place), math.ceil(place)], "right").tolist()

        def in_those_bins(run: np.ndarray) -> np.ndarray:
            bins = _bins(run)
            return run[(bins >= first) & (bins <= last)]

        near = np.sort(np.concatenate(_run_by_run(in_those_bins, values)))
        value = np.interp(place - (totals[first] - counts[first]), np.arange(len(near)), near)
        return Percentile(float(value), counts.tolist())

    def __add__(self, other: "Percentile") -> "Percentile":
        if not self.counts or not other.counts:
            return self if self.counts else other
        counts = [a + b for a, b in zip_longest(self.counts, other.counts, fillvalue=0)]
        totals = np.cumsum(counts)
        number = int(np.searchsorted(totals, wanted := 0.95 * totals[-1]))
        start, end = _bin_start(number), _bin_start(number + 1)
        value = end - (end - start) * float(totals[number] - wanted) / counts[number]
        return Percentile(value if number else 0.0, counts)


def _added(one: Any, other: Any) -> Any:
    """The sum of two fields. Dictionaries add up by key, and lists item by item."""
    if isinstance(one, dict):
        keys = sorted(one | other, key=lambda key: (len(key), key))  # classes in numerical order
        shared = {key: _added(one[key], other[key]) for key in one.keys() & other.keys()}
        return {key: (one | other | shared)[key] for key in keys}
    return list(map(_added, one, other)) if isinstance(one, list) else one + other


@dataclass(frozen=True)
class Statistics:
    """All that was summed in measuring a set of kept points."""

    heights: Moments = Moments()  # of the kept points
    neighbours: Moments = Moments()  # from each kept point to the nearest other one
    original_heights: Moments = Moments()
    gaps: Moments = Moments()  # from each original point to the nearest kept one
    errors: Moments = Moments()  # vertical, from the kept points' TIN
    surface_points: int = 0  # how many points were to get an error; those outside the hull got none
    on_ground: bool = False  # whether those errors are the ground's alone
    # By code: how many were kept, of how many.
    classes: dict[str, list[int]] = field(default_factory=dict)
    error_p95: Percentile = Percentile()
    distances: Moments = Moments()  # in 3D, from the kept points' triangles
    distance_p95: Percentile = Percentile()
    attributes: dict[str, float] = field(default_factory=dict)  # the summed squared error of each
    mesh_distances: Moments = Moments()  # in 3D, from the one triangle that a mesh would have
    mesh_p95: Percentile = Percentile()
    signed_errors: Moments = Moments()  # the errors again, above 0 where the TIN lies higher
    scatter: Moments = Moments()  # the kept points' heights on flat places; see scatter.py

    def __add__(self, other: "Statistics") -> "Statistics":
        """The statistics of two parts together.

        If only one has ground, the terrain is that one's.
        """
        on_ground = self.on_ground or other.on_ground
        empty = {name: getattr(Statistics(), name) for name in _OF_TERRAIN}
        one, two = (s if s.on_ground == on_ground else replace(s, **empty) for s in (self, other))
        sums = {name: _added(value, getattr(two, name)) for name, value in vars(one).items()}
        return replace(Statistics(**sums), on_ground=on_ground)

    def own_columns(self) -> dict[str, float | None]:
        """The measures of the kept points by themselves, as in the papers' table."""
        z, near = self.heights, self.neighbours
        return {
            "points": z.count,
            "z_min": z.if_any(z.low),
            "z_max": z.if_any(z.high),
            "z_mean": z.if_any(z.mean),
            "sd": z.if_any(z.sd),
            "d_average": near.if_any(near.mean),
            "d_max": near.if_any(near.high),
        }

    def columns(self) -> dict[str, float | None]:
        """All measures, by the names in columns.py. None is a measure that could not be taken."""
        z, before, errors = self.heights, self.original_heights, self.errors
        return self.own_columns() | {
            "percent": before.if_any(100 * z.count / max(before.count, 1)),
            "sd_difference": z.if_any(abs(z.sd - before.sd)),
            "tin_rmse": errors.rms,
            "tin_max": errors.if_any(errors.high),
            "tin_outside": errors.if_any(100 - 100 * errors.count / max(self.surface_points, 1)),
            "gap_max": self.gaps.if_any(self.gaps.high),
            "tin_p95": self.error_p95.value,
            "nearest_rmse": self.gaps.rms,
            "surface_rmse": self.distances.rms,
            "surface_p95": self.distance_p95.value,
            "surface_max": self.distances.if_any(self.distances.high),
            "surface_sample": self.distances.count,
            "mesh_rmse": self.mesh_distances.rms,
            "mesh_p95": self.mesh_p95.value,
            "scatter": self.scatter.rms if self.scatter.count > _TOO_FEW_FOR_SCATTER else None,
            "tin_bias": self.signed_errors.if_any(self.signed_errors.mean),
            **{
                f"{name}_rmse": math.sqrt(squares / self.gaps.count)
                for name, squares in self.attributes.items()
            },
            **{
                f"kept_class_{code}": 100 * kept / total
                for code, (kept, total) in self.classes.items()
            },
        }
