"""The Python API: `reduce`, and `rank` for many cuts."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from pdal_optd.cloud import Cloud, as_cloud
from pdal_optd.core.by_rules import reduce_by_rules
from pdal_optd.core.cut import Ranked, cut
from pdal_optd.core.result import Result
from pdal_optd.core.settings import Settings, choose_settings
from pdal_optd.core.steps import rank_points
from pdal_optd.errors import UsageError, entry_point, suggestion
from pdal_optd.kernels.keys import significance_of
from pdal_optd.options import CRITERIA, OPTIONS, Criterion, Options, warn_of_idle
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.support.signatures import taking


class Ranking:
    """The order in which a cloud's points drop out, as `rank` returns it.

    Cuts by `percent` or `count` nest: a smaller one is part of a larger one.

    Attributes
    ----------
    method : str
        The method's name.
    strip_width, axis : float and str, or None
        The strips' width and direction, if the method has strips.
    """

    def __init__(self, prepared: Prepared, settings: Settings) -> None:
        self._prepared = prepared
        self._ranked = rank_points(prepared.participants, settings)
        self.method = settings.options.method
        self.strip_width = settings.width
        self.axis = settings.axis

    @cached_property
    def significance(self) -> np.ndarray:
        """A number per point, which is the larger the longer the point stays.

        With a strip method it is the tolerance at which the point drops out,
        and with `tin` the error. With the others it only orders the points.
        It is inf for points that always stay, and -1 for noise and duplicates.
        """
        return significance_of(self._ranked_for_bounds.priorities.keys)

    @cached_property
    def _prepared_for_bounds(self) -> Prepared:
        return self._prepared.for_options(replace(self._ranked.settings.options, tolerance=0.0))

    @cached_property
    def _ranked_for_bounds(self) -> Ranked:
        """The ranking for a tolerance or an error, which has no coverage mixed into its keys."""
        settings, prepared = self._ranked.settings, self._prepared_for_bounds
        serves = prepared is self._prepared and not self._ranked.keys_hold_coverage
        if serves or settings.options.ranker.fitted_to_criterion:
            return self._ranked
        options = settings.options
        if self._ranked.keys_hold_coverage:
            options = replace(options, max_gap="off")
        spacing = prepared.overview.footprint.spacing
        return rank_points(
            prepared.participants, replace(settings, options=options, spacing=spacing)
        )

    @entry_point
    def cut(self, **criterion: Unpack[Criterion]) -> Result:
        """Choose the points by one criterion, such as `percent`, `count`, `tolerance`
        or `max_error`.
        """
        for name in criterion.keys() - set(CRITERIA):
            raise UsageError(
                f"A cut takes only a criterion, not '{name}'. {suggestion(name, CRITERIA)}"
            )
        fixed = self._ranked.settings.options.given() | {"method": self.method}
        options = self._prepared.resolved(Options.read(fixed | criterion))
        if options.bound is None:
            return cut(self._prepared, self._ranked, options)
        prepared = self._prepared_for_bounds
        if options.fitted_to_criterion:
            ranked = rank_points(prepared.participants, choose_settings(options, prepared.overview))
        else:
            ranked = self._ranked_for_bounds
        return cut(prepared, ranked, options)


def rank_cloud(cloud: Cloud, options: Options) -> Ranking:
    if options.rules:
        raise UsageError("Rules have no common ranking. Reduce with them, or rank without them.")
    prepared = Prepared(cloud, options)
    options = prepared.resolved(options)
    if options.bound is not None:
        options = options.without_criterion()
        prepared = prepared.for_options(options)
    settings = replace(
        choose_settings(options, prepared.overview), options=options.without_criterion()
    )
    return Ranking(prepared, settings)


@taking(OPTIONS)
@entry_point
def reduce(points: Any, **options: Any) -> Result:
    """Choose the points of a cloud that carry its shape.

    Give one criterion: `percent`, `count`, `tolerance`, `max_error`,
    `rms_error`, `density` or `spacing`. A length is in the cloud's unit, or
    is a text with a unit of its own, such as "5cm". No point is moved or
    made up.

    Parameters
    ----------
    points : array_like, structured array, mapping or laspy data
        An (n, 3) array of X, Y and Z; an array or a mapping with PDAL's
        dimension names; or what `laspy.read` returns, whose CRS is used too.
    {options}

    Returns
    -------
    Result
        Its `mask` is true for the points to keep, in the input's order. It
        also has their number, and the error or tolerance that was reached.

    Raises
    ------
    UsageError
        If an option is wrong.
    BudgetError
        If the budget cannot pay for `keep_classes` or a `max_gap` length.
    DataError
        If the points cannot be reduced.

    See Also
    --------
    rank : Rank once, for several cuts.

    Examples
    --------
    Keep a twentieth of a flat field with a pole on it. The pole gets far
    more than its share.

    >>> import numpy as np
    >>> from pdal_optd import reduce
    >>> field = np.random.default_rng(0).random((9_990, 3)) * (50, 50, 0.01)
    >>> pole = np.linspace((25, 25, 1), (25, 25, 10), 10)
    >>> xyz = np.vstack([field, pole])
    >>> result = reduce(xyz, percent=5, method="surface")
    >>> xyz[result.mask].shape
    (500, 3)
    >>> bool(result.mask[-10:].mean() > 0.25)
    True

    Keep as few points as hold the field's heights to within 2 cm.

    >>> reduce(field, max_error=0.02).points < 50
    True

    Keep all of one corner, and a hundredth of the rest.

    >>> corner = "POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0))"
    >>> result = reduce(field, percent=1, rules=[{"area": corner, "percent": 100}])
    >>> result.rules[0].percent, round(result.rest.percent)
    (100.0, 1)
    """
    checked = Options.read(options)
    warn_of_idle(options, [checked])
    return reduce_by_rules(as_cloud(points), checked)


@taking(OPTIONS)
@entry_point
def rank(points: Any, **options: Any) -> Ranking:
    """Rank a cloud's points once, to cut them at any number of sizes.

    It needs no criterion. A `percent` or `count` only says which cut the
    ranking is to be best at, and defaults to 10 %.

    Parameters
    ----------
    points : array_like, structured array, mapping or laspy data
        An (n, 3) array of X, Y and Z; an array or a mapping with PDAL's
        dimension names; or what `laspy.read` returns, whose CRS is used too.
    {options}

    Returns
    -------
    Ranking
        Its `cut` gives a `Result`, and its `significance` a number per point.

    See Also
    --------
    reduce : The same in one step, which is quicker for one cut.

    Examples
    --------
    A smaller cut is part of a larger one, as levels of detail need.

    >>> import numpy as np
    >>> from pdal_optd import rank
    >>> xyz = np.random.default_rng(0).random((10_000, 3)) * (50, 50, 1)
    >>> ranking = rank(xyz)
    >>> coarse, fine = ranking.cut(percent=1), ranking.cut(percent=10)
    >>> coarse.points, fine.points
    (100, 1000)
    >>> bool(fine.mask[coarse.mask].all())
    True
    """
    checked = Options.read(options, needs_criterion=False)
    # `fewest` is for a later cut by an error.
    warn_of_idle(options | {"fewest": None}, [checked.without_criterion()])
    return rank_cloud(as_cloud(points), checked)
