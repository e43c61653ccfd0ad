"""A reduction with rules: each rule's points are reduced as if they were the whole cloud.

The points that no rule takes are reduced in the same way, with the main options. A rule's points
and those others are both called a subset here.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.result import Outcome, Result, RuleOutcome
from pdal_optd.core.steps import reduce_cloud
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import OptdError, held_back, warn
from pdal_optd.options import SHARED_BY_RULES, Options
from pdal_optd.preparation.assignment import Matches, assign_to_rules, check_matches


@dataclass(frozen=True)
class Subset:
    index: int  # as `assign_to_rules` gives it
    number: int | None  # the rule's, from 1; None for the rest
    asked: dict  # the rule, or else the main options, as JSON types
    options: Options

    @property
    def needs_ranking(self) -> bool:
        """Whether some of its points are to stay, and some to go."""
        return self.options.percent not in (0, 100)

    def named(self, message: object) -> str:
        return f"{f'Rule {self.number}' if self.number else 'Outside the rules'}: {message}"

    @contextmanager
    def in_messages(self) -> Iterator[None]:
        """Make the warnings and errors inside say which points they are about."""
        try:
            with held_back() as said:
                yield
        except OptdError as error:
            error.args = error.args if error.named else (self.named(error),)
            raise
        for message in said:
            warn(self.named(message))


def subsets_of(options: Options) -> list[Subset]:
    *own, rest = options.reductions()
    subsets = [Subset(n, n + 1, options.rules[n].as_json(), own[n]) for n in range(len(own))]
    asked = {name: value for name, value in rest.given().items() if name not in SHARED_BY_RULES}
    return [*subsets, Subset(len(own), None, asked if options.has_criterion else {}, rest)]


def combined(
    options: Options, matches: Matches, outcomes: Sequence[Outcome | None], crs: str | None
) -> Outcome:
    """The whole outcome, from each subset's. One that needed no ranking has None."""
    rows = []
    for subset, count, made in zip(subsets_of(options), matches.counts, outcomes):
        row = RuleOutcome(
            subset.number, subset.asked, count, count * (subset.options.percent == 100)
        )
        if made:
            tolerance = made.tolerance if math.isfinite(made.tolerance) else None
            row = replace(row, points=made.points, method=made.method, tolerance=tolerance)
            row = replace(row, spacing=made.spacing, shared_xy=made.shared_xy)
        rows.append(row)
    main = outcomes[-1] or Outcome(0, 0, options.method, math.inf, None, None)
    return replace(
        main,
        input_points=sum(matches.counts),
        points=sum(row.points for row in rows),
        shared_xy=sum(row.shared_xy for row in rows),
        unit=length_unit(crs),
        rules=rows[:-1],
        rest=rows[-1],
    )


def _reduce_subset(subset: Subset, points: Cloud) -> Result:
    return reduce_cloud(points, subset.options)


def reduce_by_rules(
    cloud: Cloud,
    options: Options,
    reduce_subset: Callable[[Subset, Cloud], Result] = _reduce_subset,
) -> Result:
    """Reduce a cloud in memory. Without rules, this is `reduce_cloud`."""
    if not options.rules:
        return reduce_cloud(cloud, options)
    upright = cloud.upright(options.crs, options.up)
    indices, matches = assign_to_rules(upright, replace(options, crs=upright.crs))
    check_matches(matches, options, upright.crs)
    mask, outcomes = np.zeros(len(cloud), np.bool_), list[Outcome | None]()
    for subset in subsets_of(options):
        rows = np.flatnonzero(indices == subset.index)
        if subset.needs_ranking and len(rows):
            with subset.in_messages():
                result = reduce_subset(subset, cloud.take(rows))
            mask[rows] = result.mask
            outcomes.append(result.without_mask())
        else:
            mask[rows] = subset.options.percent == 100
            outcomes.append(None)
    whole = combined(options, matches, outcomes, upright.crs)
    return Result(**vars(replace(whole, checksum=checksum_of(cloud, mask))), mask=mask)
