"""Order all points around the set that was fitted to a budget, so that cuts at other counts nest.

Rounds of drops order the kept points, and rounds of adds order the others.
"""

import math

import numpy as np

from pdal_optd.kernels.keys import GOLDEN_RATIO
from pdal_optd.methods.surface.kept_set import KeptSet

_STEP = 0.25  # the share of the kept points that a round drops or adds, at most
_ROUNDS = 14  # either way: to about a twentieth of the budget, and twenty times it
_ROUNDS_FOR_TERRAIN = 5  # to about a quarter of the budget


def _evenly(rows: np.ndarray) -> np.ndarray:
    """The rows, reordered so that the first of them, however few, are spread over all."""
    return rows[np.argsort(np.arange(len(rows)) * GOLDEN_RATIO % 1, kind="stable")]


def full_order(kept_set: KeptSet, for_terrain: np.ndarray) -> np.ndarray:
    """Every row, from the most important down. `kept_set` is spoilt.

    An appraisal does not see what the rows `for_terrain` are worth, so the first rounds spare them.
    """
    fitted, count = kept_set.kept.copy(), kept_set.count
    dropped = []
    for number in range(_ROUNDS):
        kept_set.fixed[for_terrain] = number < _ROUNDS_FOR_TERRAIN
        kept_set.appraise()
        dropped.append(kept_set.drop(math.ceil(_STEP * kept_set.count))[0][::-1])
        if not kept_set.count or not len(dropped[-1]):
            break
    kept_set.fixed[for_terrain] = False
    batches = [
        np.flatnonzero(kept_set.fixed),
        _evenly(np.flatnonzero(kept_set.kept & ~kept_set.fixed)),
        *reversed(dropped),
    ]
    kept_set.kept, kept_set.count = fitted, count
    for _ in range(_ROUNDS):
        kept_set.appraise()
        batches.append(kept_set.add(math.ceil(_STEP * kept_set.count)))
        if not len(batches[-1]):
            break
    return np.concatenate([*batches, _evenly(np.flatnonzero(~kept_set.kept))])
