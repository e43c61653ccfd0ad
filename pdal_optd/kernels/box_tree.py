"""A tree of boxes over the leaves of a k-d order, in which each node has sixteen children.

The tree is implicit. The nodes of height 0 are the leaves, and the node (height, index) has the
children (height - 1, 16 * index) and the fifteen after it. A node's row holds its children's boxes,
one in each lane, so that a search tests them all at once.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, kernel, uint64
from pdal_optd.kernels.lanes import LANES, empty_for_lanes

LANE_BITS = 4
# A search keeps the nodes that wait on a stack: at most a row of them for each height.
STACK_ROWS = 8
_HEIGHT_BITS = 3  # as one number, a node is its index and then its height
ROUNDING = 2.0**-22  # a box must grow by this share if it, or what is sought in it, is rounded


class BoxTree(NamedTuple):
    # (row, 2 * axes, lane), float32: the low corner and then the high. An empty box is inside out.
    boxes: np.ndarray
    first_rows: np.ndarray  # per height from 1 up: the row of its first node. The last is the root.

    @staticmethod
    def empty(leaves: int, axes: int) -> "BoxTree":
        """A tree of empty boxes, at least two nodes high. The leaves' come first in `boxes`."""
        counts = [0, -(-leaves // LANES)]
        while counts[-1] > 1 or len(counts) < 3:
            counts.append(-(-counts[-1] // LANES))
        boxes = empty_for_lanes((sum(counts), 2 * axes, LANES))
        boxes[:, :axes], boxes[:, axes:] = math.inf, -math.inf
        return BoxTree(boxes, np.cumsum([0, *counts[:-1]]))


@inline
def node_at(height: int, index: int) -> int:
    return index << _HEIGHT_BITS | height


@inline
def node_above(leaf: int, height: int) -> int:
    return node_at(height, leaf >> LANE_BITS * height)


@inline
def height_of(node: int) -> int:
    return node & (1 << _HEIGHT_BITS) - 1


@inline
def index_of(node: int) -> int:
    return node >> _HEIGHT_BITS


@inline
def child_of(node: int, lane: int) -> int:
    return node_at(height_of(node) - 1, index_of(node) << LANE_BITS | lane)


@inline
def root_of(tree: BoxTree) -> int:
    return len(tree.first_rows) - 1


@inline
def row_of(tree: BoxTree, node: int) -> int:
    """The row that has the boxes of a node's children."""
    return uint64(tree.first_rows[height_of(node)] + index_of(node))


@kernel
def enclose_children(tree: BoxTree) -> None:
    """Set all boxes above the leaves', each to the box around its children."""
    boxes, first_rows = tree
    axes = boxes.shape[1] // 2
    for height in range(1, len(first_rows) - 1):
        for row in range(first_rows[height], first_rows[height + 1]):
            index = row - first_rows[height]
            parent, own_lane = first_rows[height + 1] + (index >> LANE_BITS), index & LANES - 1
            for axis in range(axes):
                low, high = boxes[row, axis, 0], boxes[row, axes + axis, 0]
                for lane in range(1, LANES):
                    low = min(low, boxes[row, axis, lane])
                    high = max(high, boxes[row, axes + axis, lane])
                boxes[parent, axis, own_lane], boxes[parent, axes + axis, own_lane] = low, high
