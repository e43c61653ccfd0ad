"""The Python API: `reduce`, and `rank` for many cuts."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, as_cloud
from pdal_optd.core.cut import Ranked, cut
from pdal_optd.core.result import Result
from pdal_optd.core.settings import Settings, choose_settings
from pdal_optd.core.steps import rank_points, reduce_cloud
from pdal_optd.errors import UsageError, suggestion
from pdal_optd.kernels.keys import significance_of
from pdal_optd.options import CRITERIA, Options, warn_of_idle
from pdal_optd.preparation.prepared import Prepared


class Ranking:
    """Every point's place in the order of dropping out. Cuts by `percent` or `count` nest."""

    def __init__(self, prepared: Prepared, settings: Settings) -> None:
        self._prepared = prepared
        self._ranked = rank_points(prepared.participants, settings)
        self.method = settings.options.method
        self.strip_width = settings.width
        self.axis = settings.axis

    @cached_property
    def significance(self) -> np.ndarray:
        """The tolerance at which a point drops out; inf for never, -1 for noise and duplicates."""
        return significance_of(self._ranked_for_bounds.priorities.keys)

    @cached_property
    def _ranked_for_bounds(self) -> Ranked:
        """A cut by a tolerance or an error does without the coverage that a method mixed in."""
        settings = self._ranked.settings
        if settings.options.ranker.fitted_to_criterion or not self._ranked.keys_hold_coverage:
            return self._ranked
        uncovered = replace(settings.options, max_gap="off")
        return rank_points(self._prepared.participants, replace(settings, options=uncovered))

    def cut(self, **criterion: Any) -> Result:
        """Keep by one criterion, such as `percent`, `count`, `tolerance` or `max_error`."""
        for name in criterion.keys() - set(CRITERIA):
            raise UsageError(
                f"A cut takes only a criterion, not '{name}'. {suggestion(name, CRITERIA)}"
            )
        fixed = self._ranked.settings.options.given() | {"method": self.method}
        options = self._prepared.resolved(Options.read(fixed | criterion))
        if options.bound is None:
            ranked = self._ranked
        elif options.fitted_to_criterion:
            ranked = rank_points(
                self._prepared.participants, choose_settings(options, self._prepared.overview)
            )
        else:
            ranked = self._ranked_for_bounds
        return cut(self._prepared, ranked, options)


def rank_cloud(cloud: Cloud, options: Options) -> Ranking:
    prepared = Prepared(cloud, options)
    options = prepared.resolved(options)
    if options.bound is not None:
        options = options.without_criterion()
    settings = replace(
        choose_settings(options, prepared.overview), options=options.without_criterion()
    )
    return Ranking(prepared, settings)


def reduce(points: Any, **options: Any) -> Result:
    """Choose the points to keep, as in `reduce(las, percent=10, method="surface").mask`.

    `points` is an (n, 3) array, a PDAL structured array or laspy data.
    """
    checked = Options.read(options)
    warn_of_idle(options, [checked])
    return reduce_cloud(as_cloud(points), checked)


def rank(points: Any, **options: Any) -> Ranking:
    """Rank the points for any number of cuts, as in `rank(las, strip_width=0.5).cut(percent=5)`.

    A `percent` or `count` given here only sizes the automatic strip width, or says which cut
    `surface` is to be best at; it defaults to 10 %.
    """
    checked = Options.read(options, needs_criterion=False)
    warn_of_idle(options, [checked.without_criterion()])
    return rank_cloud(as_cloud(points), checked)
