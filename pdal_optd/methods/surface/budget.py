"""The best points for a budget: add where that helps most, and drop what helps least."""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.methods.surface.selection import Selection

_GROWTH = 1.42  # per round; offers that do not get in each other's way allow little more
# Each round starts with this share too many points.
_SURPLUSES = (0.25, 0.3, 0.3, 0.2)
_LATE_ROUNDS = 8  # for clouds that make few offers at a time
_NEARLY_ALL = 0.999


class Fit(NamedTuple):
    price: float  # what the least useful kept point is worth, in summed error
    runners_up: np.ndarray  # the rows that were dropped last, the most useful first


def _surpluses(size: int, fixed: int, budget: int) -> list[int]:
    """How many points too many each round starts with; 0 where there is nothing to choose."""
    movable = max(min(budget - fixed, size - budget), 0)
    return [math.ceil(share * movable) for share in _SURPLUSES]


def starting_count(size: int, fixed: int, budget: int) -> int:
    """How many of `size` points to keep before the first round, beside the `fixed` ones."""
    return max(budget - fixed, 0) + _surpluses(size, fixed, budget)[0]


def _grow(selection: Selection, count: int) -> None:
    rounds = math.ceil(math.log(count / selection.count, _GROWTH))
    for left in range(rounds, 0, -1):
        selection.look()
        goal = math.ceil(selection.count * (count / selection.count) ** (1 / left))
        if not len(selection.add(min(goal, count) - selection.count)):
            return


def top_up(selection: Selection, budget: int) -> None:
    """Add the points that are still missing: the best offers, and the very last few evenly."""
    for _ in range(_LATE_ROUNDS):
        if selection.count < _NEARLY_ALL * budget:
            selection.look()
            if not len(selection.add(budget - selection.count)):
                break
    selection.fill_evenly(budget)


def fit_budget(selection: Selection, budget: int) -> Fit:
    """Keep exactly `budget` points.

    Each round looks at the cloud, drops the cheapest points down to the budget, and adds offers up
    to the next surplus. Only the next look tells what those are really worth.
    """
    first, *later = _surpluses(len(selection.xyz), int(np.count_nonzero(selection.fixed)), budget)
    price, runners_up = 0.0, np.empty(0, np.int64)
    if not first:
        selection.kept, selection.count = selection.fixed.copy(), int(selection.fixed.sum())
        selection.fill_evenly(budget)
        return Fit(0.0, runners_up)
    if len(selection.cloud.channels):  # the seeds know nothing of colour and intensity
        later.insert(0, later[0])
    if selection.count <= budget:
        _grow(selection, budget + first)
    for surplus in [*later, 0]:
        selection.look()
        dropped, costs = selection.drop(selection.count - budget)
        if len(dropped):
            price, runners_up = float(costs[-1]), dropped[::-1]
        selection.add(budget + surplus - selection.count)
    selection.drop(selection.count - budget, apart=False)
    top_up(selection, budget)
    return Fit(max(price, 0.0), runners_up)
