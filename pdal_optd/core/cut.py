"""From a criterion to the points to keep, and what to tell the user about it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.result import Result
from pdal_optd.core.settings import Settings, coverage_share
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import BudgetError, named, warn
from pdal_optd.kernels import keys as key
from pdal_optd.kernels.threshold import (
    Priorities,
    Threshold,
    apply_threshold,
    count_from,
    find_threshold,
    histogram_of,
)
from pdal_optd.methods.interface import SharedXY, Tuning
from pdal_optd.methods.shared_xy import SLACK, count_misses, lowest_and_highest, warn_of_shared_xy
from pdal_optd.options import Options
from pdal_optd.preparation.prepared import Prepared


@dataclass(frozen=True)
class Ranked:
    settings: Settings
    part: Priorities
    stacked: SharedXY | None
    tuning: Tuning | None

    @cached_property
    def summary(self) -> np.ndarray:
        return histogram_of(self.part)


def _smallest_percent(count: int, size: int) -> float:
    """To four significant digits, rounded up."""
    exact = 100 * (count - 0.5) / size
    digits = 3 - math.floor(math.log10(exact))
    return min(round(math.ceil(exact * 10**digits * (1 + 1e-12)) / 10**digits, digits), 100)


def _check_budget(summary: np.ndarray, options: Options, size: int, budget: int) -> None:
    required = count_from(summary, key.REQUIRED)
    guarantees = []
    if isinstance(options.max_gap, float):
        guarantees.append(f"{named('max_gap')} {options.max_gap:g}")
    if options.keep_classes:
        guarantees.append(f"{named('keep_classes')} {','.join(map(str, options.keep_classes))}")
    if required > budget and guarantees:
        raise BudgetError(
            f"{' with '.join(guarantees)} needs {required:,} points, but the budget is {budget:,}. "
            f"The smallest percent that can pay for it is {_smallest_percent(required, size):g}."
        )
    if required > budget:
        warn(f"Keeping {budget} of {size:,} leaves no room for the lowest and the highest point.")
    if options.count is not None and options.count > size:
        warn(
            f"{named('count')} is {options.count:,}, but there are only {size:,} points. "
            "All are kept."
        )


def threshold_for(
    options: Options, summary: np.ndarray, parts: Callable[[], Iterable[Priorities]]
) -> Threshold:
    size = count_from(summary, key.NOISE)
    budget = options.budget(size)
    if options.gap_alone:
        return Threshold(key.OBJECT - 1)
    if budget is None:
        return Threshold(key.first_key_above(options.bound or 0.0) - 1)
    _check_budget(summary, options, size, budget)
    return find_threshold(summary, parts, budget, coverage_share(options))


def equivalent_tolerance(options: Options, best_dropped: int) -> float:
    if options.bound is not None:
        return options.bound
    significance = max(float(key.significance_of(np.array([best_dropped]))[0]), 0.0)
    return float(str(np.float32(significance)))  # the shortest digits that mean the same key


def _unmet(
    prepared: Prepared, stacked: SharedXY, mask: np.ndarray, tolerance: float, options: Options
) -> int:
    points = prepared.participants.points
    keeps_noise = mask[prepared.participants.noise].any()
    if options.max_error is not None and (len(stacked.on) or keeps_noise):
        # Two kept points at one place, or kept noise, make a surface that the method never saw.
        vertices = lowest_and_highest(points.local(np.flatnonzero(mask)))
        if len(vertices) > 1 or keeps_noise:
            return count_misses(vertices, [points.local(points.rows())], tolerance)
    return int(np.count_nonzero(mask[stacked.on] & (stacked.by > tolerance * SLACK)))


def cut(prepared: Prepared, ranked: Ranked, options: Options) -> Result:
    threshold = threshold_for(options, ranked.summary, lambda: [ranked.part])
    mask, best_dropped = apply_threshold(ranked.part, threshold)
    tolerance = equivalent_tolerance(options, best_dropped)
    shared_xy = _unmet(prepared, ranked.stacked, mask, tolerance, options) if ranked.stacked else 0
    warn_of_shared_xy(shared_xy, options.max_error, unit := length_unit(prepared.crs))
    return Result(
        input_points=prepared.participants.size,
        points=int(np.count_nonzero(mask)),
        method=options.method,
        tolerance=tolerance,
        strip_width=ranked.settings.width,
        axis=ranked.settings.axis,
        shared_xy=shared_xy,
        spacing=(ranked.tuning or {}).get("spacing"),
        unit=unit,
        checksum=checksum_of(prepared.cloud, mask),
        mask=mask,
    )
