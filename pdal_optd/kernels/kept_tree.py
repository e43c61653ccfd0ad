"""The tree in which neighbours.py finds kept points.

The points are in k-d order (see kd_order.py), and the kept ones are some of them, so both share one
tree of leaves. A kept point is known by its label, which is its place among the kept points. So
every node of the tree holds a range of labels.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.box_tree import LANE_BITS, ROUNDING, BoxTree, enclose_children
from pdal_optd.kernels.jit import kernel, uint64
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel

NEAREST = 8  # how many neighbours a search finds
_LOOK_AHEAD = 16
_LEAVES_PER_TASK = 1 << 14


class KeptTree(NamedTuple):
    rows: np.ndarray  # per label: the kept point's place in the k-d order
    xyz: np.ndarray  # (3, label): its coordinates; and then a spare row of lanes
    first_labels: np.ndarray  # per leaf, and for one more: how many kept points come before it
    nodes: BoxTree  # the boxes around the kept points
    # The boxes are measured from here, which keeps float32 precise.
    centre: tuple[float, float, float]
    ground_leaves: int  # the first so many leaves find their neighbours only among the ground
    ground_labels: int  # the first so many kept points are that ground


@kernel
def _fill_leaves(tree: KeptTree, xyz: np.ndarray, start: int, stop: int, label: int) -> None:
    """Fill in `tree` for the leaves from `start` up to `stop`.

    `xyz` (n, 3) has all points in k-d order. `label` is the first one in those leaves.
    """
    boxes, last = tree.nodes.boxes, len(tree.rows) - 1
    for leaf in range(start, stop):
        tree.first_labels[leaf] = label
        low, high = (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
        while label <= last and tree.rows[uint64(label)] < (leaf + 1) * LANES:
            prefetch(xyz, tree.rows[uint64(min(label + _LOOK_AHEAD, last))], 0)
            point, kept = xyz[uint64(tree.rows[uint64(label)])], uint64(label)
            x, y, z = point[0], point[1], point[2]
            tree.xyz[0, kept], tree.xyz[1, kept], tree.xyz[2, kept] = x, y, z
            low = min(low[0], x), min(low[1], y), min(low[2], z)
            high = max(high[0], x), max(high[1], y), max(high[2], z)
            label += 1
        row, lane = uint64(leaf >> LANE_BITS), leaf & LANES - 1
        for axis in range(3):
            least, most = low[axis] - tree.centre[axis], high[axis] - tree.centre[axis]
            growth = (abs(least) + abs(most)) * ROUNDING if least <= most else 0.0
            boxes[row, axis, lane], boxes[row, 3 + axis, lane] = least - growth, most + growth


class TreeBuilder:
    """Builds the tree for any subset of `xyz` (n, 3), which is in k-d order.

    It reuses its memory, so each new tree overwrites the last one.
    """

    def __init__(self, xyz: np.ndarray, ground: int = 0) -> None:
        """The first `ground` points find their neighbours only among each other."""
        self._xyz, self._ground = xyz, ground
        self._leaves = -(-len(xyz) // LANES)
        self._first_labels = np.empty(self._leaves + 1, np.int32)
        self._nodes = BoxTree.empty(self._leaves, 3)
        self.centre = tuple(np.median(xyz[:: len(xyz) // 1024 + 1], axis=0).tolist())

    def tree_of(self, rows: np.ndarray) -> KeptTree:
        """The tree of the kept points `rows`, which must be ascending."""
        kept_ground = int(np.searchsorted(rows, self._ground))
        tree = KeptTree(
            rows,
            np.zeros((3, len(rows) + LANES), self._xyz.dtype),
            self._first_labels,
            self._nodes,
            self.centre,
            self._ground // LANES if kept_ground >= NEAREST else 0,
            kept_ground,
        )

        def fill(at: slice) -> None:
            first = int(np.searchsorted(rows, at.start * LANES))
            _fill_leaves(tree, self._xyz, at.start, at.stop, first)

        in_parallel(fill, chunks(self._leaves, _LEAVES_PER_TASK))
        tree.first_labels[-1] = len(rows)
        enclose_children(tree.nodes)
        return tree
