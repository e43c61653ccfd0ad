"""From a criterion to a threshold, and what to tell the user about it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pdal_optd.errors import BudgetError, warn
from pdal_optd.options import Options
from pdal_optd.ranking import keys as key
from pdal_optd.ranking.threshold import Part, Threshold, count_from, find_threshold
from pdal_optd.recipe import coverage_share


@dataclass(frozen=True)
class Outcome:
    """What a reduction did. `tolerance` is the largest significance among the dropped points."""

    input_points: int
    points: int
    method: str
    tolerance: float
    strip_width: float | None
    axis: str | None
    shared_xy: int = 0

    @property
    def percent(self) -> float:
        return 100 * self.points / self.input_points if self.input_points else 0.0

    def summary(self) -> dict[str, Any]:
        """As JSON types, in which an infinite tolerance is None."""
        facts = asdict(Outcome(*(getattr(self, name) for name in Outcome.__dataclass_fields__)))
        tolerance = self.tolerance if math.isfinite(self.tolerance) else None
        return {"format": 1, **facts, "tolerance": tolerance, "percent": self.percent}


def _smallest_percent(count: int, size: int) -> float:
    """To four significant digits, rounded up."""
    exact = 100 * (count - 0.5) / size
    digits = 3 - math.floor(math.log10(exact))
    return min(round(math.ceil(exact * 10**digits * (1 + 1e-12)) / 10**digits, digits), 100)


def _check_budget(summary: np.ndarray, options: Options, size: int, budget: int) -> None:
    required = count_from(summary, key.REQUIRED)
    guarantees = [f"max_gap {options.max_gap:g}"] if isinstance(options.max_gap, float) else []
    guarantees += (
        [f"keep_classes {','.join(map(str, options.keep_classes))}"] if options.keep_classes else []
    )
    if required > budget and guarantees:
        raise BudgetError(
            f"{' with '.join(guarantees)} needs {required:,} points, but the budget is {budget:,}. "
            f"The smallest percent that can pay for it is {_smallest_percent(required, size):g}."
        )
    if required > budget:
        warn(f"Keeping {budget} of {size:,} leaves no room for the lowest and the highest point.")
    if options.count is not None and options.count > size:
        warn(f"count is {options.count:,}, but there are only {size:,} points. All are kept.")


def threshold_for(
    options: Options, summary: np.ndarray, parts: Callable[[], Iterable[Part]]
) -> Threshold:
    size = count_from(summary, key.NOISE)
    budget = options.budget(size)
    if budget is None:
        return Threshold(key.first_key_above(options.bound or 0.0) - 1)
    _check_budget(summary, options, size, budget)
    return find_threshold(summary, parts, budget, coverage_share(options))


def equivalent_tolerance(options: Options, best_dropped: int) -> float:
    if options.bound is not None:
        return options.bound
    significance = max(float(key.significance_of(np.array([best_dropped]))[0]), 0.0)
    return float(str(np.float32(significance)))  # the shortest digits that mean the same key


def warn_of_shared_xy(count: int, bound: float | None) -> None:
    if count and bound is not None:
        warn(
            f"{count:,} points share X and Y with a kept point and lie more than {bound:g} from "
            "it. No surface can meet them all."
        )
