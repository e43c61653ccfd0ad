"""A ranking's options, with every automatic choice made."""

from dataclasses import dataclass

from pdal_optd.errors import UsageError
from pdal_optd.kernels.footprint import Footprint
from pdal_optd.methods.interface import Strips
from pdal_optd.methods.strips.direction_and_width import automatic_axis, automatic_width
from pdal_optd.options import Options

MAX_STRIPS = 10**9
_NOMINAL_SHARE = 0.1  # sizes the strips where the criterion names no share


@dataclass(frozen=True)
class Settings:
    options: Options
    spacing: float
    strips: Strips | None

    @property
    def width(self) -> float | None:
        return self.strips.width if self.strips else None

    @property
    def axis(self) -> str | None:
        return self.strips.axis if self.strips else None

    @property
    def coverage(self) -> float:
        """The share of the budget for `max_gap: auto`. A cut by a bound has no budget."""
        covers = self.options.max_gap == "auto" and self.options.bound is None
        return coverage_share(self.options) if covers else 0.0


def coverage_share(options: Options) -> float:
    """The most of a budget that `max_gap: auto` takes; less where objects need it."""
    return 0.11 if options.preserve_objects else 0.25


def share_of(options: Options, size: int) -> float:
    budget = options.budget(size)
    return _NOMINAL_SHARE if budget is None else max(budget, 1) / max(size, 1)


def check_lengths(options: Options, span: float) -> None:
    for name in ("strip_width", "max_gap"):
        length = getattr(options, name)
        if isinstance(length, float) and span / length > MAX_STRIPS:
            raise UsageError(
                f"{name} {length:g} cuts a cloud {span:g} across into more than {MAX_STRIPS:,} "
                "strips. Give a larger length, in the file's units, or auto."
            )


def choose_settings(options: Options, footprint: Footprint, size: int, span: float) -> Settings:
    check_lengths(options, span)
    if not options.ranker.has_strips:
        return Settings(options, footprint.spacing, None)
    axis = automatic_axis(footprint) if options.axis == "auto" else options.axis
    width = options.strip_width
    if isinstance(width, str):
        width = automatic_width(footprint, axis, share_of(options, size))
    return Settings(options, footprint.spacing, Strips(axis, width))
