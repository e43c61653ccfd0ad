"""`Settings`: a ranking's options, with every automatic choice made."""

from dataclasses import dataclass, replace

from pdal_optd.errors import UsageError, named
from pdal_optd.methods.interface import Strips, Tuning
from pdal_optd.methods.strips.direction_and_width import automatic_axis, automatic_width
from pdal_optd.options import Options
from pdal_optd.preparation.overview import Overview

MAX_STRIPS = 10**9
_NOMINAL_SHARE = 0.1  # the share to prepare for where the criterion names none
_LEAST_FOR_STRIPS = 10  # percent of the budget that strips are sized for, whatever coverage takes


@dataclass(frozen=True)
class Settings:
    options: Options
    spacing: float  # between the cloud's points, in plan
    strips: Strips | None
    budget: int | None  # the count that the ranking is made for; None with a bound
    share: float  # that count as a share of the points; _NOMINAL_SHARE with a bound
    tuning: Tuning | None = None

    @property
    def width(self) -> float | None:
        return self.strips.width if self.strips else None

    @property
    def axis(self) -> str | None:
        return self.strips.axis if self.strips else None

    @property
    def coverage(self) -> float:
        return automatic_coverage(self.options)


def automatic_coverage(options: Options) -> float:
    """The share of the budget for `max_gap: auto`. A cut by a bound has no budget."""
    return coverage_share(options) if options.max_gap == "auto" and options.bound is None else 0.0


def coverage_share(options: Options) -> float:
    """The most of a budget that `max_gap: auto` takes."""
    if options.coverage is not None:
        return options.coverage / 100
    return options.ranker.default_coverage(options.seeks_objects) / 100


def budget_of(options: Options, size: int) -> int | None:
    """The count to make a ranking of `size` points for; None if the criterion is a bound."""
    if options.bound is not None:
        return None
    budget = options.budget(size)
    return replace(options, percent=100 * _NOMINAL_SHARE).budget(size) if budget is None else budget


def share_of(options: Options, size: int) -> float:
    budget = options.budget(size)
    return _NOMINAL_SHARE if budget is None else max(budget, 1) / max(size, 1)


def share_for_strips(options: Options, size: int) -> float:
    """The share of the points that the strips' width is chosen for.

    The more of the budget goes to coverage, the fewer points the strips get, and the wider they
    must be.
    """
    if options.coverage is None or options.max_gap != "auto" or options.bound is not None:
        return share_of(options, size)
    left = max(100 - options.coverage, _LEAST_FOR_STRIPS)
    return share_of(options, size) * left / (100 - options.ranker.default_coverage(objects=False))


def check_lengths(options: Options, span: float) -> None:
    """Refuse a length that is absurdly small for a cloud `span` across."""
    for name in ("strip_width", "max_gap", "spacing"):
        length = getattr(options, name)
        if isinstance(length, float) and span / length > MAX_STRIPS:
            raise UsageError(
                f"{named(name)} {length:g} cuts a cloud {span:g} across into more than "
                f"{MAX_STRIPS:,} strips. Give a larger length."
            )


def choose_settings(options: Options, overview: Overview) -> Settings:
    """Make the automatic choices. The options' lengths are in the cloud's unit already."""
    footprint, size = overview.footprint, overview.size
    check_lengths(options, overview.span)
    budget, share = budget_of(options, size), share_of(options, size)
    if not options.has_strips:
        return Settings(options, footprint.spacing, None, budget, share)
    axis = automatic_axis(footprint) if options.axis == "auto" else options.axis
    width = options.strip_width
    if isinstance(width, str):
        width = automatic_width(footprint, axis, share_for_strips(options, size))
    return Settings(options, footprint.spacing, Strips(axis, width), budget, share)
