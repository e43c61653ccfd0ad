"""All sites in a tree of boxes, to find the one that lies farthest above or below a triangle.

The sites are in k-d order in plan, and never move. So any number of threads can search at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.box_tree import (
    LANE_BITS,
    STACK_ROWS,
    BoxTree,
    child_of,
    enclose_children,
    height_of,
    index_of,
    node_at,
    root_of,
    row_of,
)
from pdal_optd.kernels.delaunay import Triangulation
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.kd_order import kd_order, middle_sample
from pdal_optd.kernels.lanes import (
    ALL_LANES,
    LANES,
    as_floats,
    as_labels,
    bits_of,
    empty_for_lanes,
    lanes,
    lanes_from,
    largest,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    where,
)
from pdal_optd.kernels.lattice import finest_factor, lattice_factor
from pdal_optd.kernels.places import place_hashes
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.tin.jitter import jitter_for, jittered

NO_SITE = -1.0  # the error of a triangle with no site over it but its corners
_RUN_POINTS = 1 << 15
_WHOLE_IN_SINGLE = 2.0**24  # float32 holds all whole numbers up to this
_BOX_SLACK = 2.0**-20  # of a triangle's size: more than float32 can be off in testing a box
_LOOK_AHEAD = 4


class SiteTree(NamedTuple):
    # (3, sites), and the last site again until its leaf is full. X and Y are on the lattice, and
    # all three are measured from the cloud's middle. They are float32 if that is exact for X and Y.
    xyz: np.ndarray
    nodes: BoxTree  # the boxes around the sites
    jitter: float
    rounding: float  # an error under this share of a triangle's heights may be mere rounding


def site_tree_of(points: Points, sample: np.ndarray | None = None) -> tuple[SiteTree, np.ndarray]:
    """The tree of the active points, and each site's row in the cloud. See `in_kd_order`."""
    rows = points.rows()
    some = points.local(middle_sample(rows, sample))
    centre = np.median(some, axis=1, keepdims=True)
    rough = np.empty((2, len(rows)), np.float32)
    hashes = None if sample is None else np.empty(len(rows), np.uint32)

    def read_roughly(at: slice) -> tuple[float, np.ndarray]:
        xyz = points.local(rows[at])
        np.subtract(xyz[:2], centre[:2], rough[:, at])
        if hashes is not None:
            hashes[at] = place_hashes(xyz)
        return lattice_factor(xyz[:2]), np.stack([xyz.min(axis=1), xyz.max(axis=1)], axis=1)

    factors, corners = zip(*in_parallel(read_roughly, chunks(len(rows), _RUN_POINTS)))
    extremes = np.hstack(corners)
    factor = min(max(factors), finest_factor(extremes[:2]))
    centre[:2] = np.rint(centre[:2] * factor)
    order, rough = kd_order(rough, 0, hashes), rough[:, :0].copy()
    in_single = abs(extremes[:2] * factor - centre[:2]).max() < _WHOLE_IN_SINGLE
    leaves = -(-len(rows) // LANES)
    xyz = empty_for_lanes((3, leaves * LANES), np.float32 if in_single else np.float64)
    epsilon = float(np.finfo(xyz.dtype).eps)
    # Under a smaller jitter, the heights' rounding would settle ties, and always to one side.
    usual_height = 2 * float(np.median(abs(some[2] - centre[2])))  # strays must not raise it
    jitter = max(jitter_for(extremes[2]), epsilon * usual_height)
    tree = SiteTree(xyz, BoxTree.empty(leaves, 3), jitter, rounding=4 * epsilon)

    def fill(at: slice) -> None:
        order[at] = rows.take(order[at])
        local = points.local(np.pad(order[at], (0, -at.stop % LANES), "edge"))
        local[:2] = np.rint(local[:2] * factor)
        np.subtract(local, centre, xyz[:, at.start : at.start + local.shape[1]])
        _enclose_leaves(
            tree, at.start // LANES, -(-at.stop // LANES), 0.0 if in_single else 2.0**-23
        )

    in_parallel(fill, chunks(len(rows), _RUN_POINTS))
    enclose_children(tree.nodes)
    return tree, order


@kernel
def _enclose_leaves(tree: SiteTree, start: int, stop: int, growth: float) -> None:
    """Set the boxes of the leaves from `start` up to `stop`; wider by `growth`, for rounding."""
    for leaf in range(start, stop):
        for axis in range(3):
            values = lanes_from(tree.xyz, (axis, leaf * LANES), 0)
            low, high = -largest(0 - values), largest(values)
            row, lane = leaf >> LANE_BITS, leaf & LANES - 1
            tree.nodes.boxes[row, axis, lane] = low - abs(low) * growth
            tree.nodes.boxes[row, 3 + axis, lane] = high + abs(high) * growth


Corner = tuple[float, float, float]
Box = tuple[float, float, float, float]  # the low X and Y, and the high


@inline
def _lowest_node_around(nodes: BoxTree, box: Box, leaf: int) -> int:
    """The lowest node above `leaf` that has a `box` within its own, so that no other meets it."""
    for height in range(1, root_of(nodes)):
        index = leaf >> LANE_BITS * height
        its = nodes.boxes[row_of(nodes, node_at(height + 1, index >> LANE_BITS))]
        lane = index & LANES - 1
        within_x = min(box[0] - its[0, lane], its[3, lane] - box[2])
        if min(within_x, box[1] - its[1, lane], its[4, lane] - box[3]) > 0:
            return node_at(height, index)
    return root_of(nodes)


@inline
def _children_meeting(boxes: np.ndarray, row: int, corners: Any, box: Box) -> int:
    """A bit for each box in a `row` that meets the triangle, whose own `box` is given too."""
    x0, y0 = lanes_from(boxes, (row, 0, 0), 0), lanes_from(boxes, (row, 1, 0), 0)
    x1, y1 = lanes_from(boxes, (row, 3, 0), 0), lanes_from(boxes, (row, 4, 0), 0)
    apart = bits_of(
        maximum(maximum(x0 - box[2], box[0] - x1), maximum(y0 - box[3], box[1] - y1)) > 0
    )
    # A long, slanting triangle fills little of its box. So each edge also rules out the boxes that
    # lie wholly to its right.
    size, inside = box[2] - box[0] + box[3] - box[1], lanes(math.inf)
    for n in range(3):
        start, end = corners[n], corners[(n + 1) % 3]
        dx, dy = end[0] - start[0], end[1] - start[1]
        x, y = x0 if dy > 0 else x1, y1 if dx > 0 else y0
        left = (y - start[1]) * dx - (x - start[0]) * dy
        inside = minimum(left, inside)
    return ~(apart | bits_of(inside < -size * size * _BOX_SLACK)) & ALL_LANES


@inline
def _most_errors(boxes: np.ndarray, row: int, a: Corner, b: Corner, c: Corner, box: Box) -> Any:
    """For each box in a `row`, an error that none of its sites can exceed under the triangle."""
    bx, by, bz, cx, cy, cz = (
        b[0] - a[0],
        b[1] - a[1],
        b[2] - a[2],
        c[0] - a[0],
        c[1] - a[1],
        c[2] - a[2],
    )
    area = max(bx * cy - by * cx, 1.0)
    slopes = (bz * cy - cz * by) / area, (cz * bx - bz * cx) / area
    low = high = lanes(0)
    slack = 0.0
    for axis in range(2):
        one = lanes_from(boxes, (row, axis, 0), a[axis]) * slopes[axis]
        other = lanes_from(boxes, (row, 3 + axis, 0), a[axis]) * slopes[axis]
        low, high = low + minimum(one, other), high + maximum(one, other)
        slack += abs(slopes[axis]) * (box[2 + axis] - box[axis]) * _BOX_SLACK
    above = lanes_from(boxes, (row, 5, 0), a[2]) - maximum(low, min(bz, cz, 0.0))
    below = minimum(high, max(bz, cz, 0.0)) - lanes_from(boxes, (row, 2, 0), a[2])
    return maximum(above, below) + slack


@inline
def _errors_in_leaf(xyz: np.ndarray, leaf: int, a: Corner, b: Corner, c: Corner, out: Any) -> None:
    """Fill a row of lanes with each site's vertical distance from the triangle, or NO_SITE.

    The compiler vectorises this loop itself. It is in float64, where no site slips between two
    triangles.
    """
    for lane in range(LANES):
        site = uint64(leaf * LANES + lane)
        x, y, z = xyz[0, site], xyz[1, site], xyz[2, site]
        to_a = (b[0] - x) * (c[1] - y) - (b[1] - y) * (c[0] - x)
        to_b = (c[0] - x) * (a[1] - y) - (c[1] - y) * (a[0] - x)
        to_c = (a[0] - x) * (b[1] - y) - (a[1] - y) * (b[0] - x)
        rise = (to_b * (b[2] - a[2]) + to_c * (c[2] - a[2])) / (to_a + to_b + to_c)
        within = (to_a >= 0) & (to_b >= 0) & (to_c >= 0)
        off_corners = to_a * (to_b + to_c) + to_b * to_c > 0  # at a corner, two of them are 0
        as_floats(out)[lane] = abs(a[2] + rise - z) if within & off_corners else NO_SITE


@inline
def _corner(tin: Triangulation, triangle: int, corner: int) -> Corner:
    vertex = uint64(tin.triangles[triangle, corner])
    return tin.vertices[vertex, 0], tin.vertices[vertex, 1], tin.vertices[vertex, 2]


@kernel
def find_worst(
    tree: SiteTree, tin: Triangulation, triangles: np.ndarray, errors: np.ndarray, worst: np.ndarray
) -> None:
    """Set the `errors` and the `worst` site of some `triangles`. Both have a row per triangle."""
    stack, in_leaf = as_labels(local_lanes(STACK_ROWS)), local_lanes(1)
    last_site = tree.xyz.shape[1] - 1
    for n in range(len(triangles)):
        triangle = uint64(triangles[n])
        prefetch(tin.triangles, triangles[min(n + 2 * _LOOK_AHEAD, len(triangles) - 1)], 0)
        for corner in range(3):
            soon = triangles[min(n + _LOOK_AHEAD, len(triangles) - 1)]
            prefetch(tin.vertices, tin.triangles[soon, corner], 0)
        a, b, c = _corner(tin, triangle, 0), _corner(tin, triangle, 1), _corner(tin, triangle, 2)
        low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1])
        box = (*low, max(a[0], b[0], c[0]), max(a[1], b[1], c[1]))
        rounding = tree.rounding * max(abs(a[2]), abs(b[2]), abs(c[2]))
        near = min(tin.site[tin.triangles[triangle, 2]], last_site) >> LANE_BITS
        stack[0], waiting = _lowest_node_around(tree.nodes, box, near), 1
        error, worst_leaf, in_worst_leaf = NO_SITE, 0, lanes(0)
        while waiting:
            waiting -= 1
            node = int64(stack[waiting])
            row = row_of(tree.nodes, node)
            met = _children_meeting(tree.nodes.boxes, row, (a, b, c), box)
            most_errors = _most_errors(tree.nodes.boxes, row, a, b, c, box)
            met = ahead = met & ~bits_of(most_errors < error - tree.jitter)
            while ahead and height_of(node) == 1:
                for axis in range(3):
                    first = index_of(child_of(node, lowest_bit(ahead))) * LANES
                    prefetch(tree.xyz, axis, first * tree.xyz.itemsize)
                ahead &= ahead - 1
            while met:
                child = child_of(node, lowest_bit(met))
                met &= met - 1
                if height_of(child):
                    stack[waiting], waiting = child, waiting + 1
                    continue
                _errors_in_leaf(tree.xyz, index_of(child), a, b, c, in_leaf)
                most = largest(in_leaf[0])
                its = jittered(most if most > rounding else 0.0, child + near, tree.jitter)
                its = its if most >= 0 else NO_SITE
                in_worst_leaf = where(lanes(its - error) > 0, in_leaf[0], in_worst_leaf)
                error, worst_leaf = max(its, error), index_of(child) if its > error else worst_leaf
        lane = lowest_bit(~bits_of(in_worst_leaf < largest(in_worst_leaf)))
        errors[triangle], worst[triangle] = error, worst_leaf * LANES + lane
