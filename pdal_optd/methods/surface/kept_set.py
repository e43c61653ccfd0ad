"""The set of kept points while it is being chosen: appraise it, drop the cheapest, add the best
offers.

appraisal.py defines cost and offer. Many points are dropped or added at once, but never two
neighbours, since each one's worth assumes that the other stays as it is.
"""

from collections.abc import Callable

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.kept_tree import TreeBuilder
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel, rows_of
from pdal_optd.methods.surface.appraisal import (
    COST,
    GROUP_ERROR,
    MOST_TIMES_DROPPED,
    NEIGHBOURS,
    OFFER,
    WORST_ERROR,
    KeptStatistics,
    Loss,
    PointState,
    appraise,
)
from pdal_optd.methods.surface.attributes import NO_ATTRIBUTES
from pdal_optd.methods.surface.working_copy import WorkingCopy

_CONSIDERED_PER_WANTED = 4
_BESIDE_CHOSEN, _CHOSEN = 1, 2
# Multiplying by the first scrambles an index. The second, its inverse modulo 2**32, undoes that.
_SCRAMBLE, _UNSCRAMBLE = 0x9E3779B1, 0x0E8B2F51
_LOOK_AHEAD = 16  # how many places ahead in an order a row is prefetched
_LABELS_PER_TASK = 1 << 16
# For a run of indices: their float32 values, and a mask of those that may be chosen.
_Values = Callable[[slice], tuple[np.ndarray, np.ndarray]]


def _least_first(values_in: _Values, size: int, count: int) -> np.ndarray:
    """The `count` indices below `size` that have the least values, least first.

    Each value is packed with its index into one integer, so that ties break alike on every
    processor. The index is scrambled first; otherwise tied points would all come from one corner of
    the cloud.
    """

    def pack(at: slice) -> np.ndarray:
        values, eligible = values_in(at)
        among = np.flatnonzero(eligible)
        bits = values.take(among).view(np.int32).astype(np.int64)
        return (bits ^ (bits >> 63 & 0x7FFFFFFF)) << 32 | (among + at.start) * _SCRAMBLE & 2**32 - 1

    if not count or not size:
        return np.empty(0, np.uint32)
    packed = np.concatenate(in_parallel(pack, chunks(size, _LABELS_PER_TASK)))
    if 2 * count < len(packed):
        packed.partition(count)
        packed = packed[:count]
    packed.sort()
    return packed[:count].astype(np.uint32) * np.uint32(_UNSCRAMBLE)


@kernel
def _apart(order: np.ndarray, beside: np.ndarray, marks: np.ndarray, chosen: np.ndarray) -> int:
    """Fill `chosen` with kept points in their `order`, but never with two that are neighbours.

    `beside` has each kept point's neighbours, and `marks` a byte for each, 0 at first. Returns how
    many it chose.
    """
    count = 0
    for place, kept in enumerate(order):
        if count == len(chosen):
            break
        prefetch(beside, order[min(place + _LOOK_AHEAD, len(order) - 1)], 0)
        blocked = marks[kept] != 0
        for other in beside[kept]:
            blocked |= marks[other] == _CHOSEN
        if not blocked:
            chosen[count] = kept
            count += 1
            for other in beside[kept]:
                marks[other] = _BESIDE_CHOSEN
            marks[kept] = _CHOSEN
    return count


class KeptSet:
    """Which points are `kept`, and which of those are `fixed` and cannot be dropped.

    Both masks, and all rows that the methods take or return, are in the working copy's order.
    """

    def __init__(
        self,
        copy: WorkingCopy,
        kept: np.ndarray,
        fixed: np.ndarray,
        loss: Loss,
        channels: np.ndarray = NO_ATTRIBUTES,
    ) -> None:
        self.xyz = xyz = copy.xyz
        self.kept = kept | fixed
        self.fixed = fixed
        self.loss = loss
        self.count = int(np.count_nonzero(self.kept))
        self.leaves = np.arange(-(-len(xyz) // LANES))
        self.state = PointState(
            copy,
            channels,
            times_dropped=np.zeros(len(xyz), np.uint8),
            reach=np.zeros(len(self.leaves), np.float32),
            has_error=np.zeros(len(self.leaves), np.bool_),
        )
        self._tree_builder = TreeBuilder(xyz, copy.ground)
        self.centre = self._tree_builder.centre
        # A record for in_parts.py: each appraisal, and the cost or gain at which each drop and add
        # stopped.
        self.steps: list[tuple[str, float]] = []

    def appraise(self, leaves: np.ndarray | None = None) -> None:
        """Appraise the kept points, by all leaves or by some. `add` and `drop` go by this."""
        self.forget_appraisal()
        self._kept_rows = rows_of(self.kept)
        tree = self._tree_builder.tree_of(self._kept_rows)
        self._statistics = appraise(
            tree, self.state, self.leaves if leaves is None else leaves, self.loss
        )
        self._gone = np.zeros(len(self._kept_rows), np.bool_)
        self.steps.append(("appraise", 0.0))

    def forget_appraisal(self) -> None:
        """Free its memory."""
        self._statistics = KeptStatistics.zeros(0)

    def summed_error(self, leaves: np.ndarray, loss: Loss) -> float:
        """The error of the points in some `leaves` under another `loss`."""
        tree = self._tree_builder.tree_of(rows_of(self.kept))
        return float(
            appraise(tree, self.state, leaves, loss).numbers[:, GROUP_ERROR].sum(dtype=float)
        )

    def _take(self, order: np.ndarray, beside: slice, wanted: int) -> np.ndarray:
        """Up to `wanted` labels from `order`, skipping the neighbours in the columns `beside`."""
        chosen = np.empty(min(wanted, len(order)), np.int64)
        marks = np.zeros(len(self._kept_rows), np.uint8)
        return chosen[: _apart(order, self._statistics.links[:, beside], marks, chosen)]

    def drop(
        self, wanted: int, most_cost: float = np.inf, apart: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Drop up to `wanted` of the cheapest points. Returns their rows and costs, cheapest first.

        A cost holds only while the neighbours stay, so those that go at once are normally kept
        `apart`.
        """
        wanted = max(wanted, 0)
        costs = self._statistics.numbers[:, COST]

        def free_in(at: slice) -> tuple[np.ndarray, np.ndarray]:
            its = costs[at].copy()
            return its, ~(self.fixed.take(self._kept_rows[at]) | self._gone[at] | (its > most_cost))

        order = _least_first(free_in, len(costs), _CONSIDERED_PER_WANTED * wanted)
        chosen = self._take(order, slice(NEIGHBOURS, None), wanted) if apart else order[:wanted]
        rows = self._kept_rows[chosen]
        self._gone[chosen] = True
        self.kept[rows] = False
        self.state.times_dropped[rows] = np.minimum(
            self.state.times_dropped[rows] + 1, MOST_TIMES_DROPPED
        )
        self.count -= len(rows)
        if len(rows):
            self.steps.append(("drop", float(costs[chosen[-1]])))
        return rows, costs[chosen]

    def offers(self, wanted: int, least_gain: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The rows and gains of up to `wanted` offers, best first, but no two for the
        same place.
        """
        wanted = max(wanted, 0)
        numbers = self._statistics.numbers
        gain = np.empty(len(numbers), np.float32)

        def worthy_in(at: slice) -> tuple[np.ndarray, np.ndarray]:
            gain[at] = np.sqrt(numbers[at, WORST_ERROR]) * np.sqrt(numbers[at, GROUP_ERROR])
            return -gain[at], (gain[at] > 0) & (gain[at] >= least_gain)

        order = _least_first(worthy_in, len(gain), _CONSIDERED_PER_WANTED * wanted)
        chosen = self._take(order, slice(OFFER + 1, NEIGHBOURS), wanted)
        return self._statistics.links[chosen, OFFER], gain[chosen]

    def keep(self, rows: np.ndarray) -> None:
        """Add `rows`, none of which may be kept already."""
        self.kept[rows] = True
        self.count += len(rows)

    def add(self, wanted: int, least_gain: float = 0.0) -> np.ndarray:
        """Keep up to `wanted` of the best offers, and return their rows."""
        rows, gains = self.offers(wanted, least_gain)
        self.keep(rows)
        if len(rows):
            self.steps.append(("add", float(gains[-1])))
        return rows

    def fill_evenly(self, count: int) -> None:
        """Keep more points until there are `count`, without regard to shape."""
        if count > self.count:
            others = np.flatnonzero(~self.kept)
            missing = count - self.count
            self.kept[others[np.arange(missing) * len(others) // missing]] = True
            self.count = count
