"""Order the points of objects, so that any budget thins each along its length and drops none whole.

First comes one point from each large cell, then one from each smaller cell, and so on. Points that
are less surely an object's come later.
"""

import numpy as np

from pdal_optd.kernels.cube_order import FINEST, in_cube_order
from pdal_optd.kernels.places import HASHES, place_hashes

_FINEST_SPACINGS = 1 / 4  # the smallest cells' width
_LEVELS = 10  # so the largest are 256 spacings wide
# Cells are so many times as wide as high. A post or a sign is short, and a wire needs few points.
_FLATNESS = 4
_SURE_SCORE, _LATER_IN_DOUBT = 0.6, 2  # a lower score comes up to so many levels later


def standings(xyz: np.ndarray, scores: np.ndarray, spacing: float) -> np.ndarray:
    """From 0 to 1 for each point of `xyz` (3, n). The parts of one cloud have the same scale."""
    sides = _FINEST_SPACINGS * spacing / np.array([[1], [1], [_FLATNESS]])
    cells = np.floor(xyz / sides).astype(np.int64) % 2**FINEST
    order, partings = in_cube_order(cells, np.arange(len(scores)))
    levels = np.empty(len(scores))
    levels[order] = np.clip(partings.astype(int) - (FINEST - _LEVELS), 0, _LEVELS)
    doubt = np.interp(scores, (0, _SURE_SCORE), (_LATER_IN_DOUBT, 0))
    return 1 - (levels + doubt + place_hashes(xyz) / HASHES) / (_LEVELS + _LATER_IN_DOUBT + 1)
