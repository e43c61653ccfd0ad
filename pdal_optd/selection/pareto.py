"""Dominance among rows of costs, where less is better in every column."""

import numpy as np


def ranks(costs: np.ndarray) -> np.ndarray:
    """1 for the Pareto front, 2 for the front of what is left, and so on."""
    rank = np.zeros(len(costs), int)
    for row in np.lexsort(costs.T):  # in this order a row comes after all that dominate it
        dominating = (costs <= costs[row]).all(axis=1) & (costs < costs[row]).any(axis=1)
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


def supported(front: np.ndarray) -> np.ndarray:
    """Which rows of a front some weights make the one best: its efficient extreme points."""
    scaled = normalised(front)
    result = np.ones(len(front), bool)
    for row, own in enumerate(scaled):
        rivals = scaled[(scaled != own).any(axis=1)]
        if len(rivals) > 1:
            from scipy.optimize import linprog

            # Find the weights with the widest margin over every rival.
            size = len(own)
            best = linprog(
                [0] * size + [-1],
                A_ub=np.column_stack([own - rivals, np.ones(len(rivals))]),
                b_ub=np.zeros(len(rivals)),
                A_eq=[[1] * size + [0]],
                b_eq=[1],
                bounds=[(0, 1)] * size + [(None, None)],
            )
            result[row] = -best.fun > 1e-9
    return result
