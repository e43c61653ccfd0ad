"""Measure a cloud against the very triangles that are delivered."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.result import Outcome, RuleOutcome, largest_error_of
from pdal_optd.core.subsets import subsets_of
from pdal_optd.errors import silently
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.shared_xy import SLACK
from pdal_optd.methods.tin.fit import Fit
from pdal_optd.options import Options
from pdal_optd.preparation.assignment import assign_to_rules
from pdal_optd.preparation.participants import Participants

Figures = TypeVar("Figures", Outcome, RuleOutcome)
Errors = Callable[[np.ndarray], np.ndarray]  # of points (3, n); NaN where there is no triangle


def _rows_under_it(cloud: Cloud, options: Options) -> Iterator[np.ndarray]:
    """For each of the options' reductions, the rows that the surface stands for."""
    if not options.rules:
        yield Participants.of(cloud, options).points.rows()
        return
    indices, _ = assign_to_rules(cloud, options)
    for subset in subsets_of(options):
        is_dropped = subset.options.percent == 0
        yield np.empty(0, np.int64) if is_dropped else subset.shaping_rows(cloud, indices)


def _fit(cloud: Cloud, rows: np.ndarray, errors: Errors) -> Fit:
    runs = chunks(len(rows), 1 << 16)
    return Fit.of_all(in_parallel(lambda at: Fit.of(errors(cloud.coordinates(rows[at]))), runs))


def _with_fit(figures: Figures, options: Options, fit: Fit) -> Figures:
    """A vertical bound stays the figure where it holds."""
    error, bound = fit.largest_error, figures.tolerance
    has_bound = options.is_for_terrain and options.max_error is not None
    if has_bound and error is not None and bound is not None and error <= bound * SLACK:
        error = bound
    return replace(figures, largest_error=error, uncovered=fit.uncovered)


def measured_on_surface(
    outcome: Outcome, clouds: Iterable[Cloud], options: Options, errors: Errors
) -> Outcome:
    """The outcome with the errors of a surface. The `clouds` are the input's pieces, as stored."""
    pieces = []
    for stored in clouds:
        with silently():  # the reduction gave these warnings
            cloud = stored.upright(options.crs, options.up)
            pieces.append([_fit(cloud, rows, errors) for rows in _rows_under_it(cloud, options)])
    fits = [Fit.of_all(own) for own in zip(*pieces)]
    if outcome.rest is None:
        return _with_fit(outcome, options, fits[0])
    rows = list(map(_with_fit, [*outcome.rules, outcome.rest], options.reductions(), fits))
    return replace(
        outcome,
        largest_error=largest_error_of(rows),
        uncovered=sum(row.uncovered for row in rows),
        rules=rows[:-1],
        rest=rows[-1],
    )
