"""Rank once, cut anywhere."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, as_cloud
from pdal_optd.cutting import Outcome, equivalent_tolerance, threshold_for, warn_of_shared_xy
from pdal_optd.errors import UsageError, suggestion
from pdal_optd.options import CRITERIA, Options
from pdal_optd.population import Population, localise, warn_of_unusable
from pdal_optd.ranking.keys import significance_of
from pdal_optd.ranking.layout import Footprint
from pdal_optd.ranking.threshold import apply_threshold, summarise
from pdal_optd.recipe import Ranked, Recipe, choose_recipe, rank_population


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """`mask` is true for the points to keep, in input order."""

    mask: np.ndarray = field(kw_only=True, repr=False)


class Prepared:
    """A cloud with its population and local frame, ready for any ranking."""

    def __init__(self, cloud: Cloud, options: Options) -> None:
        self.cloud = cloud
        self.population = Population.of(cloud, options)
        self.extremes: list[int] = []
        self.footprint, self.span = Footprint.of(np.zeros((3, 1)), 1), 0.0
        warn_of_unusable(self.population.unusable)
        if count := self.population.points.active_count():
            extent, sample = self.population.points.extent(), self.population.sample(cloud)
            points, sample = localise(
                self.population.points, sample, extent, options.crs or cloud.crs
            )
            self.population = replace(self.population, points=points)
            self.extremes = [extent.lowest, extent.highest]
            self.footprint, self.span = Footprint.of(sample, count), points.span(extent)

    def recipe(self, options: Options) -> Recipe:
        return choose_recipe(options, self.footprint, self.population.size, self.span)

    def rank(self, recipe: Recipe, needed: int | None = None) -> Ranked:
        return rank_population(self.population, recipe, self.extremes, self.cloud.intensity, needed)


class Ranking:
    """Every point's place in the order of dropping out. Smaller cuts are subsets of larger ones."""

    def __init__(self, prepared: Prepared, recipe: Recipe, needed: int | None = None) -> None:
        self._prepared, self._recipe = prepared, recipe
        self._ranked = prepared.rank(recipe, needed)
        self.method = recipe.options.method
        self.strip_width, self.axis = recipe.width, recipe.axis

    @cached_property
    def significance(self) -> np.ndarray:
        """The tolerance at which each point drops out; inf for never, -1 for noise and such."""
        return significance_of(self._for_bounds._ranked.part.keys)

    @cached_property
    def _summary(self) -> np.ndarray:
        return summarise(self._ranked.part)

    @property
    def _for_bounds(self) -> "Ranking":
        """A TIN has its coverage mixed in, which a cut by max_error does without."""
        return self._uncovered if self.method == "tin" and self._recipe.covers else self

    @cached_property
    def _uncovered(self) -> "Ranking":
        options = replace(self._recipe.options, max_gap="off")
        return Ranking(self._prepared, replace(self._recipe, options=options))

    def cut(self, **criterion: Any) -> Result:
        """Keep by exactly one of `percent`, `count`, `tolerance` and `max_error`."""
        for name in criterion.keys() - set(CRITERIA):
            raise UsageError(
                f"A cut takes only a criterion, not '{name}'. {suggestion(name, CRITERIA)}"
            )
        fixed = self._recipe.options.without_criterion().given() | {"method": self.method}
        options = Options.read(fixed | criterion)
        return (self if options.bound is None else self._for_bounds).cut_by(options)

    def cut_by(self, options: Options) -> Result:
        ranked = self._ranked
        threshold = threshold_for(options, self._summary, lambda: [ranked.part])
        mask, best_dropped = apply_threshold(ranked.part, threshold)
        tolerance = equivalent_tolerance(options, best_dropped)
        shared = int(
            np.count_nonzero(mask[ranked.stacked_on] & (ranked.stacked_by > tolerance * (1 + 1e-9)))
        )
        warn_of_shared_xy(shared, options.max_error)
        size, kept = self._prepared.population.size, int(np.count_nonzero(mask))
        return Result(
            size, kept, self.method, tolerance, self.strip_width, self.axis, shared, mask=mask
        )


def reduce_cloud(cloud: Cloud, options: Options) -> Result:
    prepared = Prepared(cloud, options)
    needed = options.budget(prepared.population.size)
    return Ranking(prepared, prepared.recipe(options), needed).cut_by(options)


def rank_cloud(cloud: Cloud, options: Options) -> Ranking:
    prepared = Prepared(cloud, options)
    return Ranking(prepared, replace(prepared.recipe(options), options=options.without_criterion()))


def reduce(points: Any, **options: Any) -> Result:
    """Choose the points to keep, as in `reduce(las, percent=10).mask`.

    `points` is an (n, 3) array, a PDAL structured array or laspy data.
    """
    checked = Options.read(options)
    return reduce_cloud(as_cloud(points), checked)


def rank(points: Any, **options: Any) -> Ranking:
    """Rank the points for any number of cuts, as in `rank(las, strip_width=0.5).cut(percent=5)`.

    A `percent` or `count` given here only sizes the automatic strip width; it defaults to 10 %.
    """
    checked = Options.read(options, needs_criterion=False)
    return rank_cloud(as_cloud(points), checked)
