"""What a reduction did, for people and for programs."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pdal_optd.version import __version__


@dataclass(frozen=True)
class Outcome:
    """`tolerance` is the largest significance among the dropped points."""

    input_points: int
    points: int
    method: str
    tolerance: float
    strip_width: float | None
    axis: str | None
    shared_xy: int = 0
    spacing: float | None = field(default=None, kw_only=True)  # that a blind method came to
    unit: str = field(default="", kw_only=True)  # of the lengths: m, ft, or empty if not known
    checksum: str = field(default="", kw_only=True)  # of the chosen points
    parts: int = field(default=1, kw_only=True)  # in which a file was ranked, for lack of memory
    repeat_with: str | None = field(default=None, kw_only=True)  # the flag that gives these parts
    version: str = field(default=__version__, kw_only=True)  # of the code that chose them

    @property
    def percent(self) -> float:
        return 100 * self.points / self.input_points if self.input_points else 0.0

    def summary(self) -> dict[str, Any]:
        """As JSON types, in which an infinite tolerance is None."""
        facts = {fact.name: getattr(self, fact.name) for fact in fields(Outcome)}
        tolerance = self.tolerance if math.isfinite(self.tolerance) else None
        return {"format": 1, **facts, "tolerance": tolerance, "percent": self.percent}


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """`mask` is true for the points to keep, in input order."""

    mask: np.ndarray = field(kw_only=True, repr=False)

    def without_mask(self) -> Outcome:
        return Outcome(**{fact.name: getattr(self, fact.name) for fact in fields(Outcome)})
