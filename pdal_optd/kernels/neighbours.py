"""Find the eight nearest kept points of each point, for a leaf of sixteen points at once.

The search starts at the points' own leaf in the tree of kept_tree.py, and climbs. It uses the lanes
in two ways. A rough test takes sixteen boxes or kept points at once, against the box around the
leaf. Each that passes is then tested against the leaf's sixteen points.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.box_tree import (
    LANE_BITS,
    STACK_ROWS,
    child_of,
    height_of,
    index_of,
    node_above,
    node_at,
    root_of,
    row_of,
)
from pdal_optd.kernels.jit import helper, inline, int64, uint64
from pdal_optd.kernels.kept_tree import NEAREST, KeptTree
from pdal_optd.kernels.lanes import (
    ALL_LANES,
    LANES,
    TAG_MASK,
    Lanes,
    as_floats,
    as_labels,
    bits_of,
    greater,
    lanes,
    lanes_from,
    largest,
    lesser,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    rows_by_tag,
    sqrt,
    tagged,
    where,
)

# `find_neighbours` answers in NEIGHBOUR_ROWS rows of `Lanes`. Each of these five blocks has a row
# per neighbour, nearest first. SQUARES are squared distances in the cloud's unit. X, Y and Z are
# measured from the point, and scaled so that the farthest neighbour is at 1. The last row has that
# neighbour's squared distance, by which to scale back.
SQUARES, LABELS, X, Y, Z = range(0, 5 * NEAREST, NEAREST)
UNIT_SQUARED = 5 * NEAREST
NEIGHBOUR_ROWS = UNIT_SQUARED + 1
_NOT_SPLIT = 144  # a node with no more kept points is scanned whole; at least LANES
_SCANNED = 48  # so many are scanned at a time, and each gets a bit of an int64
_SCANNED_ROWS = 3 * _SCANNED // LANES
_PENDING_ROWS = _SCANNED + 1
_SEEDS = 16  # how many labels around the leaf's own are scanned first
# Float32 is precise enough for a point that is within this many of its neighbourhood's radii from
# the search's origin.
_PRECISE_WITHIN = 64.0
_CANDIDATES = TAG_MASK + 1  # the kept points that a search remembers; it lists at most half as many
# A tagged 0 is slightly above 0. Allowing for that ends a search among duplicates.
_TAGGED_ZERO = 1e-37
_CANDIDATE_ROWS = 4 * _CANDIDATES // LANES
# The rows that describe a leaf. Each has three, for X, Y and Z: its points, and the low and the
# high corner around them, measured from the search's origin; and the same from the tree's centre.
_POINTS, _LOW, _HIGH, _FROM_CENTRE = 0, 3, 6, 9
_LEAF_ROWS = 2 * _FROM_CENTRE
# The squared distance within which a kept point still matters: to each lane, and to the leaf's box.
_Reach = tuple[Lanes, float]


class Search(NamedTuple):
    """How to search."""

    # Above 1, neighbours whose squared distance is within this factor of the ninth's do not count:
    # another program might not have them among its eight, and a guarantee must not rest on them.
    tie: float = 1.0
    # Below 1, it looks only this share of the longest squared distance beyond the leaf's box. That
    # is quicker, but may take a slightly farther point for one of the last neighbours.
    thoroughness: float = 1.0


EXACT = Search()


@inline
def _gap_square(low: Any, high: Any, other_low: Any, other_high: Any) -> Lanes:
    """The squared distance between two intervals."""
    gap = maximum(maximum(low - other_high, other_low - high), 0)
    return gap * gap


@inline
def _square_outside(values: Lanes, low: Any, high: Any) -> Lanes:
    """The squared distance from an interval."""
    gap = values - minimum(maximum(values, low), high)
    return gap * gap


@inline
def _labels_in(tree: KeptTree, node: int, end: int) -> tuple[int, int]:
    """A node's first label, and the first after it; but no more than `end`."""
    index, shift, leaves = index_of(node), LANE_BITS * height_of(node), len(tree.first_labels) - 1
    stop = tree.first_labels[uint64(min(index + 1 << shift, leaves))]
    return int64(tree.first_labels[uint64(index << shift)]), min(int64(stop), end)


@inline
def _low_bits(count: int) -> int:
    """A number with its lowest so many bits set, but no more than a scan has."""
    return (1 << min(max(count, 0), _SCANNED)) - 1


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
def _scan(
    tree: KeptTree, first: int, which: int, origin: Any, own: Any, reach: _Reach, found: Any
) -> int:
    """Look at the labels from `first` on that have a bit in `which`, and list those within `reach`.

    `found` has the table of candidates, how many rows of it are used, and the rows `pending`. Each
    one within reach gets the next row in the table, and its tagged squared distances go to
    `pending`. Returns how many rows are used then.
    """
    candidates, start, pending = found
    kept, close = local_lanes(_SCANNED_ROWS), 0
    for block in range(_SCANNED // LANES):
        if not which >> block * LANES:
            break
        square = lanes(0)
        for axis in range(3):
            values = lanes_from(tree.xyz, (axis, first + block * LANES), origin[axis])
            kept[axis * (_SCANNED // LANES) + block] = values
            square = square + _square_outside(values, own[_LOW + axis], own[_HIGH + axis])
        close |= bits_of(square < reach[1]) << block * LANES
    close, count = close & which, start
    while close:
        n = lowest_bit(close)
        close &= close - 1
        as_labels(candidates)[4 * count], square = first + n, lanes(0)
        for axis in range(3):
            value = as_floats(kept)[axis * _SCANNED + n]
            as_floats(candidates)[4 * count + 1 + axis] = value
            square = square + (own[_POINTS + axis] - value) * (own[_POINTS + axis] - value)
        pending[count - start] = tagged(square, count)
        count += bits_of(square < reach[0]) != 0  # a branch here would often be mispredicted
    return count


@inline
def _children_within(tree: KeptTree, node: int, own: Any, reach: _Reach, squares: Any) -> int:
    """A bit for each child of a node that may be within `reach` of the leaf's points.

    Their squared distances from the leaf's box go to the row of lanes `squares`.
    """
    boxes, index, square = tree.nodes.boxes, index_of(node), lanes(0)
    # First the node itself, against each point. Else a stray's long reach would let in all nodes.
    if node != root_of(tree.nodes):
        row = row_of(tree.nodes, node_at(height_of(node) + 1, index >> LANE_BITS))
        for axis in range(3):
            low, high = boxes[row, axis, index & LANES - 1], boxes[row, 3 + axis, index & LANES - 1]
            points = own[_FROM_CENTRE + _POINTS + axis]
            square = square + _square_outside(points, low, high)
    if not bits_of(square < reach[0]):
        return 0
    row, square = row_of(tree.nodes, node), lanes(0)
    for axis in range(3):
        lows, highs = lanes_from(boxes, (row, axis, 0), 0), lanes_from(boxes, (row, 3 + axis, 0), 0)
        low, high = own[_FROM_CENTRE + _LOW + axis], own[_FROM_CENTRE + _HIGH + axis]
        square = square + _gap_square(lows, highs, low, high)
    squares[0] = square
    return bits_of(square < reach[1])


@inline
def _search(tree: KeptTree, leaf: int, origin: Any, own: Any, search: Search, near: Any) -> Lanes:
    """Find the nearest kept points to those of a leaf, which the rows `own` describe.

    It fills the SQUARES, LABELS, X, Y and Z of `near`, in the cloud's unit. Each lane keeps a
    sorted list of squared distances, whose tags name rows of the table `candidates`.

    With a `search.tie` over 1, it returns the squared distance to the ninth nearest point. That is
    exact wherever it is within `tie` times the eighth's, so the caller can tell a near tie.
    """
    for k in range(NEAREST):
        near[SQUARES + k] = lanes(math.inf)
    candidates, count = local_lanes(_CANDIDATE_ROWS), int64(0)  # per row: label, X, Y and Z
    candidates[0] = lanes(0)  # a missing neighbour has the tag 0, so that row needs a valid label
    pending = local_lanes(_PENDING_ROWS)
    tie, ninth = search.tie, lanes(math.inf)
    reach = ninth, largest(ninth)
    end = tree.ground_labels if leaf < tree.ground_leaves else len(tree.rows)
    root, climbed = root_of(tree.nodes), int64(1)
    while climbed < root:
        first, stop = _labels_in(tree, node_above(leaf, climbed + 1), end)
        if stop - first > _SCANNED:
            break
        climbed += 1
    # The nodes that wait, each with its squared distance from the leaf's box.
    stack, squares = as_labels(local_lanes(STACK_ROWS)), as_floats(local_lanes(STACK_ROWS))
    stack[0], squares[0], waiting = node_above(leaf, climbed), 0, 1
    of_children = local_lanes(1)
    # The labels around the leaf's own, called seeds, come first, as they shorten the reach most.
    first, stop = _labels_in(tree, stack[0], end)
    seeds = first = max(min(tree.first_labels[leaf] + 1 - _SEEDS // 2, stop - _SEEDS), first)
    seeds_stop = stop = min(first + _SEEDS, stop)
    which = _low_bits(stop - first)
    while True:
        # 1. Scan some labels, and sort those within reach into the lists. Two at a time halves the
        # lists' traffic.
        start = count
        count = _scan(tree, first, which, origin, own, reach, (candidates, start, pending))
        pending[count - start] = lanes(math.inf)
        for n in range(0, count - start, 2):
            one, other = pending[n], pending[n + 1]
            for k in range(NEAREST):
                listed = near[SQUARES + k]
                one, listed = greater(listed, one), lesser(one, listed)
                other, near[SQUARES + k] = greater(listed, other), lesser(other, listed)
            if tie > 1:
                ninth = minimum(minimum(one, other), ninth)
        if count > start:
            of_lanes = minimum(near[SQUARES + NEAREST - 1] * tie, ninth) - _TAGGED_ZERO
            reach = of_lanes, largest(of_lanes * search.thoroughness)
        if count > _CANDIDATES - _PENDING_ROWS:
            count = _forget_unused(candidates, near)

        # 2. When a node's labels are done, find the next within reach that is not worth splitting.
        first += _SCANNED
        while first >= stop and (waiting or climbed < root):
            if waiting:
                waiting -= 1
                if squares[waiting] >= reach[1]:
                    continue
                node, children = int64(stack[waiting]), ALL_LANES
                its_first, its_stop = _labels_in(tree, node, end)
                if its_stop - its_first <= _NOT_SPLIT:
                    first, stop = its_first, its_stop
                    continue
            else:
                children = ~(1 << (index_of(node_above(leaf, climbed)) & LANES - 1))
                climbed += 1
                node = node_above(leaf, climbed)
            children &= _children_within(tree, node, own, reach, of_children)
            while children:
                lane = lowest_bit(children)
                stack[waiting] = child_of(node, lane)
                squares[waiting] = as_floats(of_children)[lane]
                children, waiting = children & children - 1, waiting + 1
        if first >= stop:
            break
        among_seeds = _low_bits(seeds_stop - first) & ~_low_bits(seeds - first)
        which = _low_bits(stop - first) & ~among_seeds

    for k in range(NEAREST):
        near[LABELS + k], mx, my, mz = rows_by_tag(candidates, near[SQUARES + k])
        dx, dy, dz = mx - own[_POINTS], my - own[_POINTS + 1], mz - own[_POINTS + 2]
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
    tree: KeptTree, xyz: np.ndarray, leaf: int, wanted: int, search: Search, near: Any
) -> int:
    """Fill `near` for the points of a leaf, and return the lanes that it did, as bits.

    `wanted` has a bit for each lane to do. A point that is too far from the first one for float32
    is left out, which is rare; the caller then asks again for the rest.

    Missing neighbours are put on the nearest one, where they span no triangle. So are those that
    tie.
    """
    first = leaf * LANES + lowest_bit(wanted)
    origin = (xyz[first, 0], xyz[first, 1], xyz[first, 2])
    own = local_lanes(_LEAF_ROWS)
    for lane in range(LANES):
        row = uint64(leaf * LANES + lane if wanted >> lane & 1 else first)
        for axis in range(3):
            as_floats(own)[(_POINTS + axis) * LANES + lane] = xyz[row, axis] - origin[axis]
    for axis in range(3):
        own[_LOW + axis] = lanes(-largest(0 - own[_POINTS + axis]))
        own[_HIGH + axis] = lanes(largest(own[_POINTS + axis]))
        for rows in (_POINTS, _LOW, _HIGH):
            own[_FROM_CENTRE + rows + axis] = own[rows + axis] + (origin[axis] - tree.centre[axis])
    x, y, z = own[_POINTS], own[_POINTS + 1], own[_POINTS + 2]
    ninth = _search(tree, leaf, origin, own, search, near)
    tie = search.tie

    farthest = near[SQUARES + NEAREST - 1]
    if tie > 1 or bits_of(farthest < math.inf) != ALL_LANES:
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
