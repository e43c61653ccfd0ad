"""Score the rows of a Pareto front: by weighted sum, weighted metric, or the balanced choice.

The balanced choice is that of Paláncz and Awange: the row nearest to the ideal point, with each
objective scaled from its best to its worst value on the front.
"""

from collections.abc import Callable

import numpy as np

from pdal_optd.selection.criteria import Objective, SelectionMethod
from pdal_optd.selection.pareto import normalised


def scores(
    method: SelectionMethod,
    objectives: tuple[Objective, ...],
    costs: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """A score for each row of `costs`.

    A weighted sum is best when largest; a distance, when least.
    """
    if not method.normalized:  # the paper adds the values as they are, whatever their goals
        return costs * [objective.sign for objective in objectives] @ weights
    if method.name == "balanced":
        return np.linalg.norm(normalised(costs), method.norm, axis=1)
    weights = weights / weights.sum()
    if method.name == "weighted-sum":
        return (1 - normalised(costs)) @ weights
    # The weights stand outside the power.
    scale = weights if method.norm == np.inf else weights ** (1 / method.norm)
    return np.linalg.norm(normalised(costs) * scale, method.norm, axis=1)


def best_rows(method: SelectionMethod, values: np.ndarray) -> np.ndarray:
    """The rows with the best score. A difference that only rounding could cause is a tie."""
    signed = -values if method.name == "weighted-sum" else values
    return np.flatnonzero(
        signed <= signed.min() + 1e-12 * (1 if method.normalized else abs(signed.min()))
    )


def stable_weights(wins: Callable[[float], bool], weight: float) -> tuple[float, float]:
    """The range of the first of two weights, around `weight`, in which the same row `wins`."""

    def edge(outside: float) -> float:
        inside = weight
        for _ in range(48):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if wins(middle) else (inside, middle)
        return round(inside, 9)

    return edge(0.0), edge(1.0)
