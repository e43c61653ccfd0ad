"""Order all points around the set that was fitted to a budget, so that any other cut nests."""

import math

import numpy as np

from pdal_optd.methods.surface.selection import Selection

_STEP = 0.25  # the share of the kept points that a round drops or adds, at most
_ROUNDS = 14  # either way: to about a twentieth of the budget, and twenty times it
_ROUNDS_FOR_TERRAIN = 5  # to about a quarter of the budget


def _evenly(rows: np.ndarray) -> np.ndarray:
    """In an order of which any beginning is spread over all of them."""
    return rows[np.argsort(np.arange(len(rows)) * 0.6180339887498949 % 1, kind="stable")]


def full_order(selection: Selection, for_terrain: np.ndarray) -> np.ndarray:
    """Every row, the last to be dropped first. It uses the selection up.

    The rounds do not see what the rows `for_terrain` are worth, so at first those may not go.
    """
    fitted, count = selection.kept.copy(), selection.count
    dropped = []
    for number in range(_ROUNDS):
        selection.fixed[for_terrain] = number < _ROUNDS_FOR_TERRAIN
        selection.look()
        dropped.append(selection.drop(math.ceil(_STEP * selection.count))[0][::-1])
        if not selection.count or not len(dropped[-1]):
            break
    selection.fixed[for_terrain] = False
    batches = [
        np.flatnonzero(selection.fixed),
        _evenly(np.flatnonzero(selection.kept & ~selection.fixed)),
        *reversed(dropped),
    ]
    selection.kept, selection.count = fitted, count
    for _ in range(_ROUNDS):
        selection.look()
        batches.append(selection.add(math.ceil(_STEP * selection.count)))
        if not len(batches[-1]):
            break
    return np.concatenate([*batches, _evenly(np.flatnonzero(~selection.kept))])
