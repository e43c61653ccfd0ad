"""Fit the kept set to a budget, in rounds that drop what helps least and add where that
helps most.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdal_optd.methods.surface.kept_set import KeptSet

_GROWTH = 1.42  # per round; few more offers than this are far enough apart to be added together
# Each round starts with this share too many points.
SURPLUSES = (0.3, 0.33, 0.23)
_LATE_ROUNDS = 8  # for clouds that make few offers at a time
_NEARLY_ALL = 0.999


class Fit(NamedTuple):
    marginal_cost: float  # what the least useful kept point is worth, in summed error
    runners_up: np.ndarray  # the rows that were dropped last, with the most useful first


def _surpluses(size: int, fixed: int, budget: int, shares: Sequence[float]) -> list[int]:
    """How many points too many each round starts with; 0 where there is nothing to choose."""
    movable = max(min(budget - fixed, size - budget), 0)
    return [math.ceil(share * movable) for share in shares]


def starting_count(size: int, fixed: int, budget: int, shares: Sequence[float]) -> int:
    """How many of `size` points to keep before the first round, beside the `fixed` ones."""
    return max(budget - fixed, 0) + _surpluses(size, fixed, budget, shares)[0]


def _grow(kept_set: KeptSet, count: int) -> None:
    """Add offers until `count` points are kept, by equal factors per round."""
    rounds = math.ceil(math.log(count / kept_set.count, _GROWTH))
    for left in range(rounds, 0, -1):
        kept_set.appraise()
        goal = math.ceil(kept_set.count * (count / kept_set.count) ** (1 / left))
        if not len(kept_set.add(min(goal, count) - kept_set.count)):
            return


def top_up(kept_set: KeptSet, budget: int) -> None:
    """Add the points that are still missing: the best offers, and the very last few evenly."""
    for _ in range(_LATE_ROUNDS):
        if kept_set.count < _NEARLY_ALL * budget:
            kept_set.appraise()
            if not len(kept_set.add(budget - kept_set.count)):
                break
    kept_set.fill_evenly(budget)


def fit_budget(kept_set: KeptSet, budget: int, shares: Sequence[float] = SURPLUSES) -> Fit:
    """Keep exactly `budget` points.

    Each round appraises the kept points, drops the cheapest down to the budget, and adds offers up
    to the next surplus. Only the next appraisal tells what those offers are really worth.
    """
    fixed = int(np.count_nonzero(kept_set.fixed))
    first, *later = _surpluses(len(kept_set.xyz), fixed, budget, shares)
    marginal_cost, runners_up = 0.0, np.empty(0, np.int64)
    if not first:
        kept_set.kept, kept_set.count = kept_set.fixed.copy(), int(kept_set.fixed.sum())
        kept_set.fill_evenly(budget)
        return Fit(0.0, runners_up)
    # The seeds ignore colour and intensity, so those need one more round.
    if len(kept_set.state.channels):
        later.insert(0, later[0])
    if kept_set.count <= budget:
        _grow(kept_set, budget + first)
    for surplus in [*later, 0]:
        kept_set.appraise()
        dropped, costs = kept_set.drop(kept_set.count - budget)
        if len(dropped):
            marginal_cost, runners_up = float(costs[-1]), dropped[::-1]
        kept_set.add(budget + surplus - kept_set.count)
    kept_set.drop(kept_set.count - budget, apart=False)
    top_up(kept_set, budget)
    return Fit(max(marginal_cost, 0.0), runners_up)
