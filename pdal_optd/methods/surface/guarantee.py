"""`max_error` in 3D: add points until none is beyond the bound, and drop those that are
not needed.
"""

import math

import numpy as np

from pdal_optd.kernels.box_tree import (
    ROUNDING,
    STACK_ROWS,
    BoxTree,
    child_of,
    enclose_children,
    height_of,
    index_of,
    root_of,
    row_of,
)
from pdal_optd.kernels.jit import int64, kernel
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import (
    ALL_LANES,
    LANES,
    as_labels,
    bits_of,
    lanes,
    lanes_from,
    local_lanes,
    lowest_bit,
    maximum,
)
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.kept_set import KeptSet

_POINTS_PER_SEED = 256
# With fewer kept points than this gives, a flat cloud's lie so unevenly that meeting the bound
# again takes more points than were saved.
_MOST_POINTS_PER_KEPT = 4096
_MOST_EXCHANGES = 30
_GROWING = 0.2  # the set is still far from its size while an exchange adds this share to it
_POINTS_SEEN_PER_KEPT = 48
_SETTLED = 0.08  # the exchanges stop once one changes less than this share of the kept points
# The worst point often lies right beside a dense patch of kept points, which would then creep
# outward point by point. This weight favours an offer from farther out, which encloses the place.
_NEAREST_WEIGHT = 0.1
_FEW_PER_LEAF = 0.1  # with more new points than this, nearly every leaf has one within reach
_SLACK = 1.01  # on a leaf's reach, for the neighbours that tie with its farthest
_LEAVES_PER_TASK = 1 << 12


def loss_for(bound: float) -> Loss:
    return Loss(nearest=_NEAREST_WEIGHT, bound=float(bound))


@kernel
def _mark_leaves_at(tree: BoxTree, places: np.ndarray, marks: np.ndarray) -> None:
    """Set `marks` (leaves,) for each leaf whose box in `tree` holds any of the `places` (n, 3)."""
    stack = as_labels(local_lanes(STACK_ROWS))
    for n in range(len(places)):
        stack[0], waiting = root_of(tree), 1
        while waiting:
            waiting -= 1
            node = int64(stack[waiting])
            row, outside = row_of(tree, node), lanes(-math.inf)
            for axis in range(3):
                low = lanes_from(tree.boxes, (row, axis, 0), places[n, axis])
                high = lanes_from(tree.boxes, (row, 3 + axis, 0), places[n, axis])
                outside = maximum(maximum(low, 0 - high), outside)
            inside = ~bits_of(outside > 0) & ALL_LANES
            while inside:
                child = child_of(node, lowest_bit(inside))
                inside &= inside - 1
                if height_of(child):
                    stack[waiting], waiting = child, waiting + 1
                else:
                    marks[index_of(child)] = True


class _AffectedLeaves:
    """Finds the leaves whose points may have a new kept point among their nearest.

    It descends a tree of the leaves' boxes, each widened by its leaf's reach.
    """

    def __init__(self, kept_set: KeptSet) -> None:
        self._kept_set, self._centre = kept_set, kept_set.centre
        self._leaves, self._widened = (BoxTree.empty(len(kept_set.leaves), 3) for _ in range(2))

        def enclose(at: slice) -> None:
            xyz = kept_set.xyz[at.start * LANES : at.stop * LANES] - self._centre
            low, high = (
                extreme.reduceat(xyz, np.arange(0, len(xyz), LANES))
                for extreme in (np.minimum, np.maximum)
            )
            corners = np.hstack([low - abs(low) * ROUNDING, high + abs(high) * ROUNDING])
            rows, places = np.divmod(np.arange(at.start, at.stop), LANES)
            self._leaves.boxes[rows, :, places] = corners

        in_parallel(enclose, chunks(len(kept_set.leaves), _LEAVES_PER_TASK))

    def touched_by(self, rows: np.ndarray) -> np.ndarray:
        kept_set, count = self._kept_set, len(self._kept_set.leaves)
        if len(rows) > _FEW_PER_LEAF * count:
            return np.ones(count, np.bool_)
        reach = np.pad(kept_set.state.reach, (0, -count % LANES)).reshape(-1, 1, LANES)

        def widen(at: slice) -> None:
            margin, boxes = _SLACK * np.sqrt(reach[at]), self._leaves.boxes[at]
            np.subtract(boxes[:, :3], margin, self._widened.boxes[at, :3])
            np.add(boxes[:, 3:], margin, self._widened.boxes[at, 3:])

        in_parallel(widen, chunks(len(reach), _LEAVES_PER_TASK))
        enclose_children(self._widened)
        places, touched = kept_set.xyz[np.sort(rows)] - self._centre, np.zeros(count, np.bool_)
        in_parallel(
            lambda at: _mark_leaves_at(self._widened, places[at], touched),
            chunks(len(rows), _LEAVES_PER_TASK),
        )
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
    fewest, is_growing = NEAREST + size // _MOST_POINTS_PER_KEPT, False
    for number in range(_MOST_EXCHANGES):
        # While each kept point stands for many leaves, some of those tell enough about it.
        step = 1 + size // (_POINTS_SEEN_PER_KEPT * kept_set.count) if is_growing else 1
        kept_set.appraise(kept_set.leaves[number % step :: step].copy())
        dropped, _ = kept_set.drop(kept_set.count - fewest, most_cost=0)
        added = kept_set.add(kept_set.count)
        is_growing = len(added) - len(dropped) > _GROWING * kept_set.count
        if step == 1 and len(dropped) + len(added) <= _SETTLED * kept_set.count:
            break
    meet_bound(kept_set)
