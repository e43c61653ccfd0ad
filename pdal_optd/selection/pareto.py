"""Dominance among rows of costs, where less is better in every column."""

import numpy as np

_MARGIN = 1e-9
_RIVALS_AT_ONCE = 60
_FEW = 50
_MOST_HULL_COLUMNS = 6  # a hull has too many faces in more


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


def _best_weights(own: np.ndarray, rivals: np.ndarray) -> tuple[np.ndarray, float]:
    """Those with the widest margin over every rival, and that margin."""
    from scipy.optimize import linprog

    size = len(own)
    best = linprog(
        [0] * size + [-1],
        A_ub=np.column_stack([own - rivals, np.ones(len(rivals))]),
        b_ub=np.zeros(len(rivals)),
        A_eq=[[1] * size + [0]],
        b_eq=[1],
        bounds=[(0, 1)] * size + [(None, None)],
    )
    return best.x[:size], -best.fun


def _supported_by_programs(points: np.ndarray) -> np.ndarray:
    """Each is solved for a few rivals, and again with those that still beat its weights."""
    result = np.zeros(len(points), bool)
    for row, own in enumerate(points):
        rivals = np.delete(points, row, axis=0)
        met = np.zeros(len(rivals), bool)
        weights = 1 - own + _MARGIN
        while not result[row]:
            margins = (rivals - own) @ weights / weights.sum()
            result[row] = margins.min() > _MARGIN
            closest = np.argsort(margins)[:_RIVALS_AT_ONCE]
            if result[row] or met[closest[0]]:
                break
            met[closest] = True
            weights, margin = _best_weights(own, rivals[met])
            if margin <= _MARGIN:
                break
    return result


def _supported_by_hull(points: np.ndarray) -> np.ndarray:
    """The corners of the hull of all that they dominate."""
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
    quick = len(points) > _FEW and points.shape[1] <= _MOST_HULL_COLUMNS
    return (_supported_by_hull if quick else _supported_by_programs)(points)[of_row.ravel()]
