"""Pareto dominance among rows of costs, where less is better in every column.

Ranks and crowding distances are those of NSGA-II (Deb and colleagues, 2002).
"""

import numpy as np

_MARGIN = 1e-9
_RIVALS_AT_ONCE = 30
_FEW = 50
_MOST_HULL_COLUMNS = 4  # with more columns, a convex hull has too many faces


def ranks(costs: np.ndarray) -> np.ndarray:
    """1 for the Pareto front, 2 for the front of what is left, and so on."""
    rank, columns = np.zeros(len(costs), int), costs.T.copy()
    for row in np.lexsort(costs.T):  # in this order a row comes after all that dominate it
        own = costs[row, :, None]
        dominating = (columns <= own).all(axis=0) & (columns < own).any(axis=0)
        rank[row] = rank[dominating].max(initial=0) + 1
    return rank


def normalised(costs: np.ndarray) -> np.ndarray:
    """0 at each column's best and 1 at its worst. A constant column is 0."""
    span = np.ptp(costs, axis=0)
    return (costs - costs.min(axis=0)) / np.where(span > 0, span, 1)


def crowding_distances(costs: np.ndarray) -> np.ndarray:
    """For one front: how far apart each row's neighbours are, summed over the columns."""
    distances = np.full(len(costs), 0.0 if len(costs) > 2 else np.inf)
    for column in normalised(costs).T:
        if column.any():
            order = np.argsort(column, kind="stable")
            distances[order[1:-1]] += column[order[2:]] - column[order[:-2]]
            distances[order[[0, -1]]] = np.inf
    return distances


def _separating_weights(leads: np.ndarray) -> np.ndarray:
    """The weights under which a row leads its rivals most, by non-negative least squares.

    `leads` has its lead over each rival. The weights are 0 if some mixture of rivals is as good.
    """
    from scipy.optimize import nnls

    size = leads.shape[1]
    system = np.block([[leads.T, np.eye(size)], [np.ones(len(leads)), np.zeros(size)]])
    mixture, _ = nnls(system, np.append(np.zeros(size), 1.0), maxiter=100 * len(system[0]))
    return np.maximum(system[:size] @ mixture, 0)


def _is_supported(points: np.ndarray, row: int) -> bool:
    """Whether some weights make this `row` the one best.

    They are found against a few rivals, and then again with those that still beat it.
    """
    weights, met = 1 - points[row] + _MARGIN, np.zeros(len(points), bool)
    while weights.sum() > _MARGIN / 10:
        margins = (points @ weights - points[row] @ weights) / weights.sum()
        margins[row] = np.inf
        if margins.min() > _MARGIN or met[margins.argmin()]:
            return bool(margins.min() > _MARGIN)
        nearest = min(_RIVALS_AT_ONCE, len(points) - 1)
        met[np.argpartition(margins, nearest - 1)[:nearest]] = True
        met[margins.argmin()] = True
        weights = _separating_weights(points[met] - points[row])
    return False


def _supported_by_hull(points: np.ndarray) -> np.ndarray:
    """Which rows are corners of the convex hull of all that they dominate."""
    from scipy.spatial import ConvexHull

    # In this perspective, which keeps lines straight, each axis's infinite end is a point.
    size = points.shape[1]
    seen = np.vstack([points / (1 + points.sum(axis=1, keepdims=True)), np.eye(size)])
    return np.isin(np.arange(len(points)), ConvexHull(seen, qhull_options="Q12 C-1e-12").vertices)


def supported(front: np.ndarray) -> np.ndarray:
    """Which rows of a front some weights make the one best: its efficient extreme points."""
    points, of_row = np.unique(normalised(front), axis=0, return_inverse=True)
    points = points[:, np.ptp(points, axis=0) > 0]
    if len(points) <= 2:
        return np.ones(len(front), bool)
    if len(points) > _FEW and points.shape[1] <= _MOST_HULL_COLUMNS:
        return _supported_by_hull(points)[of_row.ravel()]
    return np.array([_is_supported(points, row) for row in range(len(points))])[of_row.ravel()]
