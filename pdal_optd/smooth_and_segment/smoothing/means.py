"""The filters `gaussian` and `idw`, which move a point to a weighted mean of its neighbours.

Each takes the neighbours as offsets from the point, shaped (n, k, 3), and returns the moves (n, 3).
"""

import numpy as np

# The farthest neighbour lies at so many standard deviations, whatever the unit or density.
_REACH_IN_SIGMAS = 2


def _squares(near: np.ndarray) -> np.ndarray:
    return np.einsum("nkc,nkc->nk", near, near)


def _mean(near: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=1, keepdims=True)
    return np.einsum("nk,nkc->nc", weights, near) / np.where(total > 0, total, 1)


def gaussian(near: np.ndarray) -> np.ndarray:
    squares = _squares(near)
    variance = np.where(squares[:, -1:] > 0, squares[:, -1:], 1) / _REACH_IN_SIGMAS**2
    return _mean(near, np.exp(-squares / (2 * variance)))


def inverse_distance(near: np.ndarray) -> np.ndarray:
    """The point itself gets no weight, since at distance 0 it would get all of it."""
    squares = _squares(near)
    return _mean(near, np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0))
