"""The job that searches for one combination of the sweep.

Every candidate that it measures is stored, and a search takes the same course each time. So one
that was stopped passes through what it had, and goes on from there.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdal_optd.config.search import SMALLEST, Search
from pdal_optd.errors import silently, warn
from pdal_optd.methods.interface import BUDGETS
from pdal_optd.metrics.limits import in_units
from pdal_optd.options import Options
from pdal_optd.search.bee_colony import Colony, Fitness
from pdal_optd.search.smallest import MOST_MEASUREMENTS, Verdict, smallest
from pdal_optd.search.space import Range
from pdal_optd.selection.criteria import Bound, Criteria
from pdal_optd.support.atomic import write_json
from pdal_optd.support.console import say
from pdal_optd.support.digest import digest
from pdal_optd.support.locks import locked
from pdal_optd.workflow.dataset import Dataset
from pdal_optd.workflow.gather import dataset_of
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.results import check_columns

Row = Mapping[str, Any]
# Measures that rise with the number of points.
_GROWING = ("points", "percent", "count", "density", "seconds", "kept_class_")
_UNMADE = 1e9  # the violation of a candidate that has no value


def _miss(row: Row, bound: Bound) -> float:
    """How far a row misses a bound, as a share of the limit: positive above it, negative below."""
    if not isinstance(value := row.get(bound.column), int | float):
        return math.nan
    limit = min(max(value, bound.low), bound.high)
    return (value - limit) / (abs(limit) or 1)


def _is_too_many(row: Row, bound: Bound) -> bool:
    """Whether it misses the bound for having too many points."""
    if bound.column.startswith(_GROWING):
        return _miss(row, bound) > 0
    return _miss(row, bound) < 0 and bound.column.startswith(
        ("d_", "tolerance", "max_error", "rms_error", "spacing")
    )


class _Trials:
    """Measures the candidates that a search asks for, and lists them in `tried`."""

    def __init__(self, dataset: Dataset, swept: dict[str, Any], most: int) -> None:
        self._dataset, self._swept, self._most = dataset, swept, most
        self.tried: list[Options] = []

    def options(self, own: dict[str, Any]) -> Options:
        return Options.read(self._swept | own).effective()

    def measure(self, options: Options) -> tuple[Row, Criteria]:
        # Another job may come to the same ranking and tidy it away, so they take turns.
        shared = [self._dataset.stamp, replace(options.without_criterion(), mark=None).given()]
        with locked(self._dataset.plan.work / "searching" / f"{digest(shared)}.lock"):
            row = self._dataset.row(options)
            self._dataset.tidy(options)
        self.tried.append(options)
        say(f"Tried candidate {len(self.tried)} of at most {self._most}")
        with silently():
            criteria = in_units(
                self._dataset.plan.config.criteria,
                str(row.get("unit")),
                str(row.get("height_unit")),
            )
        if "note" not in row:
            check_columns(criteria, row)
        return row, criteria


def _smallest(trials: _Trials, search: Search) -> list[Options]:
    ((name, span),) = search.over.items()
    assert isinstance(span, Range)

    def judge(value: float) -> Verdict:
        row, criteria = trials.measure(trials.options({name: span.typed(value)}))
        if "note" in row:
            return Verdict(None, False, False)
        missed = [bound for bound in criteria.constraints if _miss(row, bound) != 0]
        return Verdict(row["points"], all(_is_too_many(row, bound) for bound in missed), not missed)

    found = smallest(judge, span, rising=name in BUDGETS)
    if not found.settled:
        warn(
            f"{MOST_MEASUREMENTS} measurements did not find the fewest points to within 2 %. "
            f"Narrow the range around {name} {span.typed(found.value)}."
        )
    return [trials.options({name: span.typed(found.value)})]


def _bee_colony(trials: _Trials, search: Search) -> list[Options]:
    def decode(place: np.ndarray) -> Options:
        return trials.options(
            {n: axis.at(float(at)) for (n, axis), at in zip(search.over.items(), place)}
        )

    def fitness(options: Options) -> Fitness:
        row, criteria = trials.measure(options)
        values = [row.get(objective.column) for objective in criteria.objectives]
        if "note" in row or not all(isinstance(value, int | float) for value in values):
            return Fitness([0.0] * len(values), math.inf)
        misses = np.nan_to_num(
            [abs(_miss(row, bound)) for bound in criteria.constraints], nan=_UNMADE
        )
        return Fitness([row[o.column] * o.sign for o in criteria.objectives], float(misses.sum()))

    ordered = [isinstance(axis, Range) for axis in search.over.values()]
    elite = Colony(ordered, decode, fitness, search.evaluations, search.seed).run()
    return sorted(elite, key=trials.tried.index)


def search(plan: Plan, result: str, key: str) -> None:
    asked = plan.config.search
    assert asked is not None
    find, most = (
        (_smallest, MOST_MEASUREMENTS)
        if asked.method == SMALLEST
        else (_bee_colony, asked.evaluations)
    )
    trials = _Trials(dataset_of(plan, result), plan.searches[key], most)
    lists = {"found": find(trials, asked), "tried": trials.tried}
    given = {name: [options.given() for options in listed] for name, listed in lists.items()}
    write_json(plan.search_file(result, key), {"format": 1, **given})
