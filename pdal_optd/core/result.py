"""What a reduction did, for people and for programs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from pdal_optd.version import __version__

if TYPE_CHECKING:
    from pdal_optd.methods.tin.fit import Fit


@dataclass(frozen=True)
class RuleOutcome:
    """What one rule asked for, and what it reached. `Result` describes the figures."""

    rule: int | None  # its number, from 1; None for the points that no rule takes
    asked: dict
    input_points: int
    points: int
    method: str | None = None  # None where all of its points stay, or none
    tolerance: float | None = None
    spacing: float | None = None
    shared_xy: int = 0
    largest_error: float | None = None
    uncovered: int = 0
    rmse: float | None = None

    @property
    def percent(self) -> float:
        return 100 * self.points / self.input_points if self.input_points else 0.0

    def summary(self) -> dict[str, Any]:
        return vars(self) | {"percent": self.percent}


@dataclass(frozen=True)
class Outcome:
    """The figures of a reduction. `Result` describes each of them."""

    input_points: int
    points: int
    method: str
    tolerance: float
    strip_width: float | None
    axis: str | None
    shared_xy: int = 0
    spacing: float | None = field(default=None, kw_only=True)
    unit: str = field(default="", kw_only=True)
    checksum: str = field(default="", kw_only=True)
    parts: int = field(default=1, kw_only=True)  # how many a file was ranked in, for lack of memory
    repeat_with: str | None = field(default=None, kw_only=True)  # the flag that gives these parts
    version: str = field(default=__version__, kw_only=True)
    rules: list[RuleOutcome] = field(default_factory=list, kw_only=True, hash=False)
    rest: RuleOutcome | None = field(default=None, kw_only=True, hash=False)
    triangles: int | None = field(default=None, kw_only=True)  # if the output is a surface
    largest_error: float | None = field(default=None, kw_only=True)
    uncovered: int = field(default=0, kw_only=True)
    rmse: float | None = field(default=None, kw_only=True)
    # These are for a surface: its vertices, with those on its lines; and the percent of its area
    # that lies farther than `far_length` from any point.
    vertices: int | None = field(default=None, kw_only=True)
    far_percent: float | None = field(default=None, kw_only=True)
    far_length: float | None = field(default=None, kw_only=True)

    @property
    def percent(self) -> float:
        return 100 * self.points / self.input_points if self.input_points else 0.0

    def summary(self) -> dict[str, Any]:
        """The figures as JSON types, in which an infinite tolerance is None."""
        facts = {fact.name: getattr(self, fact.name) for fact in fields(Outcome)}
        tolerance = self.tolerance if math.isfinite(self.tolerance) else None
        facts["rules"] = [rule.summary() for rule in self.rules]
        facts["rest"] = self.rest and self.rest.summary()
        return {"format": 1, **facts, "tolerance": tolerance, "percent": self.percent}


def largest_error_of(rows: Iterable[RuleOutcome]) -> float | None:
    """That of all the subsets which are thinned, if each has one."""
    errors = [row.largest_error for row in rows if row.method]
    return None if None in errors else max(filter(None, errors), default=0.0 if errors else None)


def measured_figures(fit: "Fit", max_error: float | None) -> dict[str, Any]:
    """The fields that follow from measuring a terrain. A `max_error` stands where it holds."""
    figures = {"largest_error": fit.largest_error, "rmse": fit.rmse, "uncovered": fit.uncovered}
    if max_error is not None:
        figures |= {"largest_error": None if fit.misses else max_error, "shared_xy": fit.misses}
    return figures


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """The points that a reduction chose, and its figures.

    Attributes
    ----------
    mask : ndarray of bool
        True for the points to keep, in the input's order.
    input_points, points, percent : int, int, float
        How many points took part, how many are kept, and their share.
    method : str
        The method's name.
    tolerance : float
        The criterion, if that is a length. Otherwise the largest significance
        among the dropped points, which is a threshold and no error.
    largest_error : float or None
        No point lies farther than this from the kept points' surface, noise
        aside. It is a `max_error` that holds, or else a terrain's measured
        vertical error. None if nothing is guaranteed or measured.
    rmse : float or None
        The vertical RMSE that was measured, with `terrain`, or with `tin`
        and a budget.
    uncovered : int
        How many points those figures leave out, as no triangle lies over them.
    strip_width, axis : float and str, or None
        The strips' width and direction, if the method has strips.
    spacing : float or None
        The spacing that a blind method used.
    shared_xy : int
        How many points miss `tolerance` because they lie right under or over
        a kept point, where no TIN can meet them.
    unit : str
        The unit of the lengths: "m", "ft", or empty if it is not known.
    checksum, version : str
        A checksum of the kept points, and the version that chose them.
    rules, rest : list of RuleOutcome, and RuleOutcome or None
        With rules: what each one `asked`, and the figures above for its own
        points; and the same for the points that no rule takes. The method,
        tolerance, strips and spacing above are then those of the latter,
        and `largest_error` is the largest of all that are thinned.
    """

    mask: np.ndarray = field(kw_only=True, repr=False)

    def without_mask(self) -> Outcome:
        return Outcome(**{fact.name: getattr(self, fact.name) for fact in fields(Outcome)})
