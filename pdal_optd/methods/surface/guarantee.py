"""`max_error` in 3D: add points until none is beyond the bound, and drop those that are
not needed.
"""

import numpy as np

from pdal_optd.kernels.kd_order import leaf_slots
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.neighbours import NEAREST
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.kept_set import KeptSet

_POINTS_PER_SEED = 256
# With fewer kept points than this gives, a flat cloud's lie so unevenly that meeting the bound
# again takes more points than were saved.
_MOST_POINTS_PER_KEPT = 4096
_MOST_EXCHANGES = 30
_SETTLED = 0.08  # the exchanges stop once one changes less than this share of the kept points
# The worst point often lies right beside a dense patch of kept points, which would then creep
# outward point by point. This weight favours an offer from farther out, which encloses the place.
_NEAREST_WEIGHT = 0.1
_FEW_PER_LEAF = 0.1  # with more new points than this, nearly every leaf has one within reach
_SLACK = 1.01  # on a leaf's reach, for the neighbours that tie with its farthest


def loss_for(bound: float) -> Loss:
    return Loss(nearest=_NEAREST_WEIGHT, bound=float(bound))


class _AffectedLeaves:
    """Finds the leaves whose points may have a new kept point among their nearest.

    It descends a tree of the leaves' boxes, each widened by its leaf's reach.
    """

    def __init__(self, kept_set: KeptSet) -> None:
        self._kept_set = kept_set
        starts = kept_set.leaves * LANES
        self._low = np.minimum.reduceat(kept_set.xyz, starts)
        self._high = np.maximum.reduceat(kept_set.xyz, starts)

    def touched_by(self, rows: np.ndarray) -> np.ndarray:
        kept_set, count = self._kept_set, len(self._low)
        if len(rows) > _FEW_PER_LEAF * count:
            return np.ones(count, np.bool_)
        reach = _SLACK * np.sqrt(kept_set.state.reach)[:, None]
        # With the high corner negated, one minimum merges two boxes.
        boxes = np.full((leaf_slots(len(kept_set.xyz)), 6), np.inf)
        boxes[:count, :3], boxes[:count, 3:] = self._low - reach, -self._high - reach
        levels = [boxes]
        while len(levels[-1]) > 1:
            levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
        places = np.hstack([kept_set.xyz[rows], -kept_set.xyz[rows]])
        points, nodes = np.arange(len(rows)), np.zeros(len(rows), np.int64)
        for boxes in reversed(levels[:-1]):
            points, nodes = np.tile(points, 2), np.concatenate([2 * nodes, 2 * nodes + 1])
            within = (boxes[nodes] <= places[points]).all(axis=1)
            points, nodes = points[within], nodes[within]
        touched = np.zeros(count, np.bool_)
        touched[nodes] = True
        return touched


def meet_bound(kept_set: KeptSet) -> np.ndarray:
    """Add points until the bound holds everywhere, and return their rows.

    A new point can push another out of some point's eight nearest, so the leaves around it are
    appraised again.
    """
    affected, added = _AffectedLeaves(kept_set), []
    leaves = kept_set.leaves
    while True:
        kept_set.appraise(leaves)
        added.append(kept_set.add(kept_set.count))
        if not len(added[-1]):
            return np.concatenate(added)
        leaves = np.flatnonzero(kept_set.state.has_error | affected.touched_by(added[-1]))


def fit_bound(kept_set: KeptSet) -> None:
    """Make `kept_set` a small set that meets the bound in its loss."""
    size = len(kept_set.xyz)
    kept_set.fill_evenly(min(NEAREST + size // _POINTS_PER_SEED, size))
    fewest = NEAREST + size // _MOST_POINTS_PER_KEPT
    for _ in range(_MOST_EXCHANGES):
        kept_set.appraise()
        dropped, _ = kept_set.drop(kept_set.count - fewest, most_cost=0)
        added = kept_set.add(kept_set.count)
        if len(dropped) + len(added) <= _SETTLED * kept_set.count:
            break
    meet_bound(kept_set)
