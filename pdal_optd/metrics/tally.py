"""Sums from which the measures follow. Those of several tiles add up exactly."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_BINS_PER_OCTAVE = 32
_NEARLY_ZERO = 1e-12


@dataclass(frozen=True)
class Spread:
    """Count, mean, summed squared deviation and range of some values."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    @staticmethod
    def of(values: np.ndarray) -> "Spread":
        if not len(values):
            return Spread()
        return Spread(
            len(values),
            float(values.mean()),
            float(values.var()) * len(values),
            float(values.min()),
            float(values.max()),
        )

    def __add__(self, other: "Spread") -> "Spread":
        count, step = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + step * step * self.count * share
        return Spread(
            count,
            self.mean + step * share,
            squares,
            min(self.low, other.low),
            max(self.high, other.high),
        )

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))

    @property
    def rms(self) -> float | None:
        return self.if_any(math.hypot(self.mean, self.sd)) if math.isfinite(self.high) else None

    def if_any(self, value: float) -> float | None:
        return value if self.count and math.isfinite(value) else None


@dataclass(frozen=True)
class Percentile:
    """The 95th: exact for one cloud, and for several tiles from a histogram, to about 1 %."""

    value: float | None = None
    counts: dict[str, float] = field(default_factory=dict)  # by the logarithm's bin

    @staticmethod
    def of(values: np.ndarray, weight: float = 1.0) -> "Percentile":
        """Each value stands for `weight` points."""
        if not len(values):
            return Percentile()
        bins = np.rint(np.log2(np.maximum(values, _NEARLY_ZERO)) * _BINS_PER_OCTAVE).astype(int)
        counts = np.bincount(bins - bins.min())
        used = np.flatnonzero(counts)
        return Percentile(
            float(np.percentile(values, 95)),
            dict(zip(map(str, used + bins.min()), (counts[used] * weight).tolist())),
        )

    def __add__(self, other: "Percentile") -> "Percentile":
        if not self.counts or not other.counts:
            return self if self.counts else other
        bins = sorted(self.counts.keys() | other.counts.keys(), key=int)
        counts = [self.counts.get(bin, 0) + other.counts.get(bin, 0) for bin in bins]
        value = 2 ** (
            int(bins[np.searchsorted(np.cumsum(counts), 0.95 * sum(counts))]) / _BINS_PER_OCTAVE
        )
        return Percentile(value if value > 2 * _NEARLY_ZERO else 0.0, dict(zip(bins, counts)))


@dataclass(frozen=True)
class Tally:
    heights: Spread = Spread()
    neighbours: Spread = Spread()
    original_heights: Spread = Spread()
    gaps: Spread = Spread()
    errors: Spread = Spread()
    surface_points: int = 0  # those whose error was sought; the hull leaves some out
    on_ground: bool = False
    classes: dict[str, list[int]] = field(default_factory=dict)  # code: [kept, of]
    error_p95: Percentile = Percentile()
    distances: Spread = Spread()  # in 3D, from the kept points' triangles
    distance_p95: Percentile = Percentile()
    distances_taken: int = 0  # fewer than they count for, where they are a sample

    @staticmethod
    def from_json(content: dict[str, Any]) -> "Tally":
        spreads: dict[str, Any] = {
            name: type(empty)(**value)
            for name, value in content.items()
            if isinstance(empty := getattr(Tally(), name), Spread | Percentile)
        }
        return Tally(**content | spreads)

    def __add__(self, other: "Tally") -> "Tally":
        on_ground = self.on_ground or other.on_ground
        surfaces = [tally for tally in (self, other) if tally.on_ground == on_ground]
        return Tally(
            self.heights + other.heights,
            self.neighbours + other.neighbours,
            self.original_heights + other.original_heights,
            self.gaps + other.gaps,
            sum((tally.errors for tally in surfaces), Spread()),
            sum(tally.surface_points for tally in surfaces),
            on_ground,
            {
                code: [
                    a + b
                    for a, b in zip(self.classes.get(code, [0, 0]), other.classes.get(code, [0, 0]))
                ]
                for code in sorted(self.classes.keys() | other.classes.keys(), key=int)
            },
            sum((tally.error_p95 for tally in surfaces), Percentile()),
            self.distances + other.distances,
            self.distance_p95 + other.distance_p95,
            self.distances_taken + other.distances_taken,
        )

    def own_columns(self) -> dict[str, float | None]:
        """The papers' table."""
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
            "surface_sample": self.distances_taken,
            **{
                f"kept_class_{code}": 100 * kept / total
                for code, (kept, total) in self.classes.items()
            },
        }
