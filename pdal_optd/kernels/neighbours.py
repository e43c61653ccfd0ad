"""Find the eight nearest kept points of each point, for a leaf of sixteen points at once.

It is a k-d tree search that starts at the points' own leaf and climbs. The points are in k-d order
(see kd_order.py), and the kept ones are some of them, so both share one implicit tree: node n has
the children 2n and 2n + 1, and the second half of the nodes are the leaves. A kept point is known
by its label, which is its place among the kept points.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel, uint64
from pdal_optd.kernels.kd_order import leaf_slots
from pdal_optd.kernels.lanes import (
    LANES,
    TAG_MASK,
    Lanes,
    as_floats,
    as_labels,
    bits_of,
    lanes,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    rows_by_tag,
    sqrt,
    tagged,
    where,
)
from pdal_optd.kernels.threads import chunks, in_parallel

NEAREST = 8
# `find_neighbours` answers in NEIGHBOUR_ROWS rows of `Lanes`. Each of these five blocks has a row
# per neighbour, nearest first. SQUARES are squared distances in the cloud's unit. X, Y and Z are
# measured from the point, and scaled so that the farthest neighbour is at 1. The last row has that
# neighbour's squared distance, by which to scale back.
SQUARES, LABELS, X, Y, Z = range(0, 5 * NEAREST, NEAREST)
UNIT_SQUARED = 5 * NEAREST
NEIGHBOUR_ROWS = UNIT_SQUARED + 1
_SCANNED = 12  # a node with no more kept points is not split further; at most LANES
# Float32 is precise enough for a point that is within this many of its neighbourhood's radii from
# the search's origin.
_PRECISE_WITHIN = 64.0
_CANDIDATES = TAG_MASK + 1  # the kept points that a search remembers; it lists at most half as many
# A tagged 0 is slightly above 0. Allowing for that ends a search among duplicates.
_TAGGED_ZERO = 1e-37
_CANDIDATE_ROWS = 4 * _CANDIDATES // LANES
_ROUNDING = 2.0**-22  # boxes grow by this share, since they and the points are rounded
_LEAVES_PER_TASK = 1 << 14


class KeptTree(NamedTuple):
    """The k-d tree of the kept points."""

    rows: np.ndarray  # per label: the kept point's place in the k-d order
    xyz: np.ndarray  # (label, 3): its coordinates
    spans: np.ndarray  # per node: its first label, and the first after it
    boxes: np.ndarray  # (node, 6), float32: the low and the high corner around its kept points
    # The boxes are measured from here, which keeps float32 precise.
    centre: tuple[float, float, float]
    ground_leaves: int  # the first so many leaves find their neighbours only among the ground
    ground_labels: int  # the first so many kept points are that ground


@inline
def _fit_box(tree: KeptTree, node: int) -> None:
    """Set a node's box from its children's, or from its points if it is searched as a whole."""
    spans, boxes = tree.spans, tree.boxes
    has_children = 2 * node < len(spans) and spans[node, 1] - spans[node, 0] > _SCANNED
    for axis in range(3):
        low, high = math.inf, -math.inf
        if has_children:
            low = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
            high = max(boxes[2 * node, 3 + axis], boxes[2 * node + 1, 3 + axis])
        else:
            for kept in range(uint64(spans[node, 0]), uint64(spans[node, 1])):
                value = tree.xyz[kept, axis] - tree.centre[axis]
                low = min(low, value - abs(value) * _ROUNDING)
                high = max(high, value + abs(value) * _ROUNDING)
        boxes[node, axis], boxes[node, 3 + axis] = low, high


@kernel
def _fill_leaves(tree: KeptTree, xyz: np.ndarray, start: int, stop: int, kept: int) -> None:
    """Fill the spans and the coordinates in `tree` for the leaves from `start` up to `stop`.

    `xyz` (n, 3) has all points in k-d order. `kept` is the first label in those leaves.
    """
    for leaf in range(start, stop):
        node = len(tree.spans) // 2 + leaf
        tree.spans[node, 0] = kept
        while kept < len(tree.rows) and tree.rows[kept] < (leaf + 1) * LANES:
            for axis in range(3):
                tree.xyz[kept, axis] = xyz[tree.rows[kept], axis]
            kept += 1
        tree.spans[node, 1] = kept


@kernel
def _fill_parents(tree: KeptTree, start: int, stop: int) -> None:
    """Fill the spans and boxes in `tree` above the nodes from `start` up to `stop`.

    It ends at the one node that holds them all.
    """
    spans = tree.spans
    while stop - start > 1:
        start, stop = start // 2, stop // 2
        for node in range(start, stop):
            spans[node, 0], spans[node, 1] = spans[2 * node, 0], spans[2 * node + 1, 1]
            # Otherwise the node is scanned as a whole, and its children need no boxes.
            if spans[node, 1] - spans[node, 0] > _SCANNED:
                _fit_box(tree, 2 * node)
                _fit_box(tree, 2 * node + 1)
    _fit_box(tree, start)


class TreeBuilder:
    """Builds the tree for any subset of `xyz` (n, 3), which is in k-d order.

    It reuses its memory, so each new tree overwrites the last one.
    """

    def __init__(self, xyz: np.ndarray, ground: int = 0) -> None:
        """The first `ground` points find their neighbours only among each other."""
        self._xyz, self._ground = xyz, ground
        self._leaves = leaf_slots(len(xyz))
        self._spans = np.empty((2 * self._leaves, 2), np.int32)
        self._boxes = np.empty((2 * self._leaves, 6), np.float32)
        self._centre = tuple(np.median(xyz[:: len(xyz) // 1024 + 1], axis=0))

    def tree_of(self, rows: np.ndarray) -> KeptTree:
        """The tree of the kept points `rows`, which must be ascending."""
        kept_ground = int(np.searchsorted(rows, self._ground))
        tree = KeptTree(
            rows,
            np.empty((len(rows), 3)),
            self._spans,
            self._boxes,
            self._centre,
            self._ground // LANES if kept_ground >= NEAREST else 0,
            kept_ground,
        )

        def fill(at: slice) -> None:
            first = int(np.searchsorted(rows, at.start * LANES))
            _fill_leaves(tree, self._xyz, at.start, at.stop, first)
            _fill_parents(tree, self._leaves + at.start, self._leaves + at.stop)

        subtrees = len(in_parallel(fill, chunks(self._leaves, _LEAVES_PER_TASK)))
        _fill_parents(tree, subtrees, 2 * subtrees)
        return tree


@inline
def _square_outside(low: float, high: float, values: Lanes) -> Lanes:
    """The squared distance of each value from the interval between `low` and `high`."""
    outside = minimum(maximum(values, low), high) - values
    return outside * outside


@helper
def _forget_unused(candidates: Any, squares: Any) -> int:
    """Drop the candidates that no lane lists any more, and renumber the tags. Returns the count."""
    words, tags, count = as_labels(candidates), as_labels(squares), 0
    for old in range(_CANDIDATES):
        used = False
        for place in range(NEAREST * LANES):
            if tags[place] & TAG_MASK == old:
                tags[place], used = tags[place] - old + count, True
        for word in range(4):
            words[4 * count + word] = words[4 * old + word]
        count += used
    return count


@inline
def _add_candidate(
    kept_xyz: np.ndarray, label: int, origin: Any, points: Any, candidates: Any, row: int
) -> Lanes:
    """Enter a kept point in a `row` of `candidates`.

    Returns its squared distance from each of the leaf's `points`, tagged with that row.
    """
    kept, floats = uint64(label), as_floats(candidates)
    x, y = kept_xyz[kept, 0] - origin[0], kept_xyz[kept, 1] - origin[1]
    z = kept_xyz[kept, 2] - origin[2]
    as_labels(candidates)[4 * row] = label
    floats[4 * row + 1], floats[4 * row + 2], floats[4 * row + 3] = x, y, z
    dx, dy, dz = x - points[0], y - points[1], z - points[2]
    return tagged(dx * dx + dy * dy + dz * dz, row)


@inline
def _search(tree: KeptTree, leaf: int, origin: Any, points: Any, tie: float, near: Any) -> Lanes:
    """Find the nearest kept points to the `points` of a leaf, working outward from that leaf.

    It fills the SQUARES, LABELS, X, Y and Z of `near`, in the cloud's unit. Each lane keeps a
    sorted list of squared distances, whose tags name rows of the table `candidates`.

    With a `tie` over 1, it returns the squared distance to the ninth nearest point. That is exact
    wherever it is within `tie` times the eighth's, so the caller can tell a near tie.
    """
    spans, boxes, kept_xyz = tree.spans, tree.boxes, tree.xyz
    for k in range(NEAREST):
        near[SQUARES + k] = lanes(math.inf)
    candidates, count = local_lanes(_CANDIDATE_ROWS), 0  # a table: label, X, Y and Z per row
    reach = ninth = lanes(math.inf)
    climbed = uint64(len(spans) // 2 + leaf)
    own = spans[climbed, 0]
    end = tree.ground_labels if leaf < tree.ground_leaves else len(kept_xyz)
    while (
        climbed > 1 and spans[climbed >> uint64(1), 1] - spans[climbed >> uint64(1), 0] <= _SCANNED
    ):
        climbed >>= uint64(1)
    stack = as_labels(local_lanes(3))
    stack[0], waiting = climbed, 1
    while waiting or climbed > 1:
        if waiting:
            waiting -= 1
            node = uint64(stack[waiting])
        else:
            node = climbed ^ uint64(1)
            climbed >>= uint64(1)
        if spans[node, 0] >= min(spans[node, 1], end):  # it has no kept point that counts
            continue
        away = _square_outside(boxes[node, 0], boxes[node, 3], points[3])
        away = away + _square_outside(boxes[node, 1], boxes[node, 4], points[4])
        away = away + _square_outside(boxes[node, 2], boxes[node, 5], points[5])
        if not bits_of(away < reach):
            continue
        if spans[node, 1] - spans[node, 0] > _SCANNED and 2 * int64(node) < len(spans):
            # The child on our side of the order is more often the nearer one.
            child = 2 * int64(node) + (spans[node, 0] < own)
            stack[waiting], stack[waiting + 1] = child ^ 1, child
            waiting += 2
            continue
        first, stop = int64(spans[node, 0]), min(spans[node, 1], end)
        for kept in range(first, stop, 2):  # two at a time, which halves the lists' traffic
            one = _add_candidate(kept_xyz, kept, origin, points, candidates, count)
            other = _add_candidate(
                kept_xyz, min(kept + 1, stop - 1), origin, points, candidates, count + 1
            )
            other, count = maximum(other, math.inf if kept + 1 == stop else 0.0), count + 2
            for k in range(NEAREST):
                listed = near[SQUARES + k]
                one, listed = maximum(listed, one), minimum(one, listed)
                other, near[SQUARES + k] = maximum(listed, other), minimum(other, listed)
            if tie > 1:
                ninth = minimum(minimum(one, other), ninth)
        reach = minimum(near[SQUARES + NEAREST - 1] * tie, ninth) - _TAGGED_ZERO
        if count > _CANDIDATES - LANES:
            count = _forget_unused(candidates, near)
    for k in range(NEAREST):
        near[LABELS + k], mx, my, mz = rows_by_tag(candidates, near[SQUARES + k])
        dx, dy, dz = mx - points[0], my - points[1], mz - points[2]
        near[X + k], near[Y + k], near[Z + k] = dx, dy, dz
        near[SQUARES + k] = where(
            near[SQUARES + k] < math.inf, dx * dx + dy * dy + dz * dz, math.inf
        )
    return ninth


@inline
def lanes_of_leaf(xyz: np.ndarray, leaf: int) -> int:
    """A bit for each lane of the leaf that holds a point. Only the last leaf is not full."""
    return (1 << min(len(xyz) - leaf * LANES, LANES)) - 1


@inline
def find_neighbours(
    tree: KeptTree, xyz: np.ndarray, leaf: int, wanted: int, tie: float, near: Any
) -> int:
    """Fill `near` for the points of a leaf, and return the lanes that it did, as bits.

    `wanted` has a bit for each lane to do. A point that is too far from the first one for float32
    is left out, which is rare; the caller then asks again for the rest.

    Missing neighbours are put on the nearest one, where they span no triangle. With a `tie` over 1,
    so are those whose squared distance is within that factor of the ninth's: another program might
    not count them among its eight, and a guarantee must not rest on them.
    """
    first = leaf * LANES + lowest_bit(wanted)
    origin = (xyz[first, 0], xyz[first, 1], xyz[first, 2])
    points = local_lanes(6)  # X, Y and Z from the origin, then from the tree's centre
    for lane in range(LANES):
        row = uint64(leaf * LANES + lane if wanted >> lane & 1 else first)
        for axis in range(3):
            as_floats(points)[axis * LANES + lane] = xyz[row, axis] - origin[axis]
            as_floats(points)[(3 + axis) * LANES + lane] = xyz[row, axis] - tree.centre[axis]
    x, y, z = points[0], points[1], points[2]
    ninth = _search(tree, leaf, origin, points, tie, near)

    ninth = ninth if tie > 1 else lanes(math.inf)
    farthest = near[SQUARES]
    for k in range(1, NEAREST):
        certain = near[SQUARES + k] * tie < ninth
        farthest = where(certain, near[SQUARES + k], farthest)
        for axis in (X, Y, Z):
            near[axis + k] = where(certain, near[axis + k], near[axis])
    near[UNIT_SQUARED] = farthest
    per_unit = 1 / sqrt(maximum(farthest, 1e-30))
    for k in range(NEAREST):
        near[X + k] = near[X + k] * per_unit
        near[Y + k] = near[Y + k] * per_unit
        near[Z + k] = near[Z + k] * per_unit
    return wanted & ~bits_of(x * x + y * y + z * z > farthest * _PRECISE_WITHIN**2)
