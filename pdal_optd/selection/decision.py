"""Choose a candidate: apply the constraints, find the Pareto set, and let each method pick from it.

This is the decision step of OptD-multi (Błaszczak-Bąk and colleagues, 2019).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdal_optd.errors import DataError, InfeasibleError, warn
from pdal_optd.selection import methods, pareto
from pdal_optd.selection.criteria import Bound, Criteria, Objective, SelectionMethod


@dataclass(frozen=True)
class Table:
    """Candidates and their numbers. NaN is an empty cell."""

    ids: list[str]
    columns: Mapping[str, np.ndarray]

    def take(self, rows: np.ndarray) -> "Table":
        names = np.array(self.ids, object)[rows].tolist()
        return Table(names, {name: values[rows] for name, values in self.columns.items()})

    def costs(self, objectives: Sequence[Objective]) -> np.ndarray:
        return np.column_stack([self.columns[o.column] * o.sign for o in objectives])

    def misses(self, bound: Bound) -> np.ndarray:
        """How far outside the bound each candidate is; infinitely so with an empty cell."""
        values = self.columns[bound.column]
        distance = np.maximum(np.maximum(bound.low - values, values - bound.high), 0)
        return np.where(np.isnan(values), np.inf, distance)


def _within(table: Table, bounds: Sequence[Bound], kind: str) -> np.ndarray:
    """The rows that meet all bounds. If there are none, say which bound failed and by how much."""
    misses = np.array([table.misses(bound) for bound in bounds]).reshape(
        len(bounds), len(table.ids)
    )
    met = (misses == 0).all(axis=0)
    if met.any():
        return np.flatnonzero(met)
    alone = [n for n, miss in enumerate(misses) if miss.min() > 0]
    reasons = []
    for n in alone or range(len(bounds)):
        others_met = (
            np.ones(len(met), bool) if alone else (np.delete(misses, n, 0) == 0).all(axis=0)
        )
        if not others_met.any():
            others_met = misses[n] > 0
        if others_met.any():
            row = np.flatnonzero(others_met)[misses[n][others_met].argmin()]
            value = table.columns[bounds[n].column][row]
            nearest = (
                "no candidate has a value"
                if np.isnan(value)
                else f"the nearest value is {bounds[n].amount(value)} ({table.ids[row]})"
            )
            reasons.append(f"{bounds[n]}: {nearest}")
    cause = f"No candidate meets the {kind}" + ("" if alone else "s together")
    raise InfeasibleError(f"{cause} {'; '.join(reasons)}. Loosen it, or add candidates.")


def _comparable(table: Table, objectives: Sequence[Objective]) -> np.ndarray:
    """The rows that have a value for every objective. The others get a warning."""
    empty = np.isnan(table.costs(objectives))
    for objective, cells in zip(objectives, empty.T):
        names = ", ".join(table.take(cells).ids[:10])
        if cells.any() and empty.any(axis=1).all():
            raise DataError(
                f"The objective {objective.column} is empty for {names}, which leaves no "
                "candidate. Fill it in, or use another."
            )
        if cells.any():
            warn(f"The objective {objective.column} is empty for {names}: left out of the choice.")
    return np.flatnonzero(~empty.any(axis=1))


def _break_tie(
    table: Table,
    rank: np.ndarray,
    tied: np.ndarray,
    method: SelectionMethod,
    evenness: np.ndarray | None = None,
) -> int:
    """Pick among the `tied` rows: by `tie_break`, then Pareto rank, evenness and the
    table's order.
    """
    preferences = [
        np.nan_to_num(table.columns[o.column][tied] * o.sign, nan=np.inf) for o in method.tie_break
    ]
    preferences += [rank[tied], *([] if evenness is None else [evenness.round(12)])]
    return int(tied[np.lexsort(preferences[::-1])[0]])


def _epsilon_choice(
    table: Table, rank: np.ndarray, method: SelectionMethod, optimize: Objective
) -> dict[str, Any]:
    """The best row in one objective, among those within the method's bounds."""
    rows = _within(table, method.bounds, "epsilon-constraint bound")
    rows = rows[_comparable(table.take(rows), [optimize])]
    costs = table.costs([optimize])[rows, 0]
    winner = _break_tie(table, rank, rows[costs == costs.min()], method)
    return {
        "id": table.ids[winner],
        "scores": dict(zip(table.take(rows).ids, (costs * optimize.sign).tolist())),
    }


def _front_choice(
    table: Table, rank: np.ndarray, method: SelectionMethod, objectives: tuple[Objective, ...]
) -> dict[str, Any]:
    """The best row of the Pareto front by the method's score, and the weights for which it wins."""
    front = np.flatnonzero(rank == 1)
    costs, weights = table.costs(objectives)[front], np.array([o.weight for o in objectives])
    values = methods.scores(method, objectives, costs, weights)
    best = methods.best_rows(method, values)
    evenness = pareto.normalised(costs)[best].max(axis=1) if method.name == "balanced" else None
    winner = _break_tie(table, rank, front[best], method, evenness)
    choice: dict[str, Any] = {
        "id": table.ids[winner],
        "scores": dict(zip(table.take(front).ids, values.tolist())),
    }
    if len(objectives) == 2 and method.name != "balanced":

        def wins(weight: float) -> bool:
            trial = methods.scores(method, objectives, costs, np.array([weight, 1 - weight]))
            return winner in front[methods.best_rows(method, trial)]

        low, high = methods.stable_weights(wins, float(weights[0] / weights.sum()))
        first, second = (objective.column for objective in objectives)
        choice["weight_range"] = {
            first: [low, high],
            second: [round(1 - high, 9), round(1 - low, 9)],
        }
    return choice


def _fastest(table: Table, ids: list[str]) -> str:
    seconds = {name: table.columns["seconds"][table.ids.index(name)] for name in ids}
    if len(seconds) > 1 and (
        untimed := [name for name, value in seconds.items() if np.isnan(value)]
    ):
        raise DataError(
            f"final: fastest needs seconds, which is empty for {untimed[0]}. "
            "Fill it in, or leave out final."
        )
    return min(seconds, key=seconds.__getitem__)


def _standings(table: Table, costs: np.ndarray, rank: np.ndarray) -> dict[str, dict[str, Any]]:
    """Each candidate's Pareto rank, crowding distance, and whether some weights make it best."""
    crowding, supported = np.zeros(len(rank)), np.zeros(len(rank), bool)
    for level in np.unique(rank):
        crowding[rank == level] = pareto.crowding_distances(costs[rank == level])
    supported[rank == 1] = pareto.supported(costs[rank == 1])
    return {
        name: {
            "rank": level,
            "crowding": distance if math.isfinite(distance) else None,
            "supported": extreme,
        }
        for name, level, distance, extreme in zip(
            table.ids, rank.tolist(), crowding.tolist(), supported.tolist()
        )
    }


def decide(table: Table, criteria: Criteria) -> dict[str, Any]:
    """Make the choice, and return it as the content of selection.json."""
    feasible = table.take(_within(table, criteria.constraints, "constraint"))
    feasible = feasible.take(_comparable(feasible, criteria.objectives))
    costs = feasible.costs(criteria.objectives)
    rank = pareto.ranks(costs)
    choices = [
        {"method": method.name}
        | (
            _epsilon_choice(feasible, rank, method, method.optimize)
            if method.optimize
            else _front_choice(feasible, rank, method, criteria.objectives)
        )
        for method in criteria.methods
    ]
    ids = [choice["id"] for choice in choices]
    return {
        "format": 1,
        "feasible": feasible.ids,
        "pareto": feasible.take(rank == 1).ids,
        "choices": choices,
        "chosen": _fastest(feasible, ids) if criteria.fastest else ids[0],
        "candidates": _standings(feasible, costs, rank),
    }
