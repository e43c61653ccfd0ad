"""The cut: turn a ranking and a criterion into the mask of the points to keep.

A budget becomes a threshold on the keys (see kernels/threshold.py), and a bound is one already.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.result import Result, measured_figures
from pdal_optd.core.settings import Settings, coverage_share
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import BudgetError, named, warn
from pdal_optd.kernels import keys as key
from pdal_optd.kernels.places import by_place
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import rows_of
from pdal_optd.kernels.threshold import (
    Priorities,
    Threshold,
    apply_threshold,
    count_from,
    find_threshold,
    histogram_of,
)
from pdal_optd.methods.interface import SharedXY, Tuning
from pdal_optd.methods.shared_xy import SLACK, lowest_and_highest, warn_of_unmet
from pdal_optd.options import Options
from pdal_optd.preparation.prepared import Prepared

if TYPE_CHECKING:
    from pdal_optd.methods.tin.fit import Fit


@dataclass(frozen=True)
class Ranked:
    """A cloud whose points all have their keys, ready for any number of cuts."""

    settings: Settings
    priorities: Priorities
    shared_xy: SharedXY | None
    tuning: Tuning | None
    keys_hold_coverage: bool  # whether the method mixed even coverage into the keys themselves

    @cached_property
    def histogram(self) -> np.ndarray:
        return histogram_of(self.priorities)


def _smallest_percent(count: int, size: int) -> float:
    """The least percent that keeps `count` of `size` points, to four significant digits."""
    exact = 100 * (count - 0.5) / size
    digits = 3 - math.floor(math.log10(exact))
    return min(round(math.ceil(exact * 10**digits * (1 + 1e-12)) / 10**digits, digits), 100)


def _check_budget(histogram: np.ndarray, options: Options, size: int, budget: int) -> None:
    """Raise if the budget cannot pay for the required points, and warn if it is odd."""
    required = count_from(histogram, key.REQUIRED)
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


def _threshold_for(
    options: Options, histogram: np.ndarray, rankings: Callable[[], Iterable[Priorities]]
) -> Threshold:
    size = count_from(histogram, key.NOISE)
    budget = options.budget(size)
    if options.gap_alone:
        return Threshold(key.OBJECT - 1)
    if budget is None:
        return Threshold(key.first_key_above(options.bound or 0.0) - 1)
    _check_budget(histogram, options, size, budget)
    return find_threshold(histogram, rankings, budget, coverage_share(options))


def _equivalent_tolerance(options: Options, best_dropped: int) -> float:
    """The largest significance among the dropped points, or else the criterion's own bound."""
    if options.bound is not None:
        return options.bound
    significance = max(float(key.significance_of(np.array([best_dropped]))[0]), 0.0)
    return float(str(np.float32(significance)))  # the fewest digits that give this key


def _fit_of(points: Points, mask: np.ndarray, bound: float | None = None) -> "Fit":
    from pdal_optd.methods.tin.fit import TinOfPoints

    return TinOfPoints(points.local_in_parallel(rows_of(mask))).fit(points, points.rows(), bound)


def _count_beyond_bound(
    prepared: Prepared, shared_xy: SharedXY, mask: np.ndarray, tolerance: float, options: Options
) -> int:
    """How many points miss a TIN's `tolerance` because they share X and Y with a vertex."""
    points = prepared.participants.points
    keeps_noise = mask[prepared.participants.noise].any()
    if options.max_error is not None and (len(shared_xy.vertex_rows) or keeps_noise):
        # Two kept points at one place, or kept noise, make a surface that the method never saw.
        vertices = lowest_and_highest(points.local(np.flatnonzero(mask)))
        if len(vertices) > 1 or keeps_noise:
            return _fit_of(points, mask, tolerance).misses
    return int(
        np.count_nonzero(mask[shared_xy.vertex_rows] & (shared_xy.distances > tolerance * SLACK))
    )


def cut_together(
    options: Options,
    histogram: np.ndarray,
    rankings: Callable[[], Iterable[Priorities]],
    keep: Callable[[np.ndarray], None],
    in_turn: Callable[[np.ndarray], np.ndarray] | None = None,
) -> float:
    """Cut the pieces of one cloud at one threshold, and hand `keep` each one's mask in turn.

    `histogram` is that of all `rankings`. Returns the tolerance that the cut amounts to.
    """
    threshold, best_dropped = _threshold_for(options, histogram, rankings), 0
    for number, priorities in enumerate(rankings()):
        mask, dropped = apply_threshold(priorities, threshold, number, in_turn)
        best_dropped = max(best_dropped, dropped)
        keep(mask)
    return _equivalent_tolerance(options, best_dropped)


def cut(prepared: Prepared, ranked: Ranked, options: Options) -> Result:
    """Cut a cloud that is in memory."""
    masks: list[np.ndarray] = []
    participants = prepared.participants
    in_turn = None if participants.sampled is None else partial(by_place, participants.points)
    tolerance = cut_together(
        options, ranked.histogram, lambda: [ranked.priorities], masks.append, in_turn
    )
    mask, unmet = masks[0], 0
    if ranked.shared_xy:
        unmet = _count_beyond_bound(prepared, ranked.shared_xy, mask, tolerance, options)
    figures: dict[str, Any] = {
        "shared_xy": unmet,
        "largest_error": None if unmet else options.max_error,
    }
    if options.is_measured:
        fit = _fit_of(participants.points, mask, options.max_error)
        figures |= measured_figures(fit, options.max_error)
    result = Result(
        input_points=participants.size,
        points=int(np.count_nonzero(mask)),
        method=options.method,
        tolerance=tolerance,
        strip_width=ranked.settings.width,
        axis=ranked.settings.axis,
        spacing=(ranked.tuning or {}).get("spacing"),
        unit=length_unit(prepared.crs),
        checksum=checksum_of(prepared.cloud, mask),
        mask=mask,
        **figures,
    )
    warn_of_unmet(options.limits, result.shared_xy, result.rmse, result.unit)
    return result
