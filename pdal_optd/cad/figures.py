"""Bring a reduction's figures up to date for the surface that is delivered."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdal_optd.cad.scan import Scan, ScanPoints
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.core.result import Outcome, RuleOutcome, largest_error_of
from pdal_optd.methods.interface import Limits
from pdal_optd.methods.shared_xy import warn_of_unmet
from pdal_optd.methods.tin.fit import Fit

Figures = TypeVar("Figures", Outcome, RuleOutcome)


def _with_fit(figures: Figures, limits: Limits, fit: Fit) -> Figures:
    """A vertical bound stays the figure where it holds."""
    is_held = limits.max_error is not None and fit.covered and not fit.misses
    error = figures.tolerance if is_held else fit.largest_error
    return replace(figures, largest_error=error, rmse=fit.rmse, uncovered=fit.uncovered)


def with_fits(outcome: Outcome, limits: list[Limits], fits: list[Fit]) -> Outcome:
    """The lists have an entry for each of the options' reductions."""
    for own, fit in zip(limits, fits):
        warn_of_unmet(own, 0, fit.rmse, outcome.unit)
    if outcome.rest is None:
        return _with_fit(outcome, limits[0], fits[0])
    rows = list(map(_with_fit, [*outcome.rules, outcome.rest], limits, fits))
    return replace(
        outcome,
        largest_error=largest_error_of(rows),
        uncovered=sum(row.uncovered for row in rows),
        rules=rows[:-1],
        rest=rows[-1],
    )


def with_points(outcome: Outcome, points: ScanPoints, scan: Scan) -> Outcome:
    """For a surface that has these `points` of the scan, in place of the reduction's."""
    checksums = []
    for piece in scan:
        rows, mask = points.ids - piece.first_id, np.zeros(len(piece.stored), np.bool_)
        mask[rows[(rows >= 0) & (rows < len(mask))]] = True
        checksums.append(checksum_of(piece.stored, mask))
    outcome = replace(outcome, points=len(points.ids), checksum=checksum_of_parts(checksums))
    if outcome.rest is None:
        return outcome
    counts = np.bincount(points.subsets, minlength=len(outcome.rules) + 1).tolist()
    rules = [replace(row, points=count) for row, count in zip(outcome.rules, counts)]
    return replace(outcome, rules=rules, rest=replace(outcome.rest, points=counts[-1]))
