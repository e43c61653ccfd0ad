"""Give each point the disc of surface that it stands for: a surfel, with a radius and a normal.

Both come from its seven nearest neighbours. A photo sees through the gaps between a scan's points,
but not through these discs.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, kernel
from pdal_optd.kernels.kd_order import kd_order
from pdal_optd.kernels.kept_tree import NEAREST, KeptTree, TreeBuilder
from pdal_optd.kernels.lanes import LANES, as_floats, local_lanes, lowest_bit
from pdal_optd.kernels.neighbours import (
    EXACT,
    NEIGHBOUR_ROWS,
    UNIT_SQUARED,
    X,
    Y,
    Z,
    find_neighbours,
    lanes_of_leaf,
)
from pdal_optd.kernels.normals import Vector, normal_of
from pdal_optd.kernels.threads import chunks, in_parallel

NORMAL_LENGTH = 127
_BLOCK_POINTS = 1 << 17  # neighbours are sought within such blocks, which keeps the trees small
# A radius, as a share of the seventh neighbour's distance. Among random points, discs of the first
# size leave about a thousandth open. Along a line that neighbour is far, and less will do.
_ON_A_SURFACE, _ON_A_LINE = 1.0, 0.5
_LINE = 0.9  # the squared eigenvalues' share of the squared trace, above which points form a line
_LONE = 3  # no radius is more than so many times its leaf's median, or a stray would hide much


class Surfels(NamedTuple):
    """The points in k-d order, so that neighbours follow each other."""

    xyz: np.ndarray  # (n, 3), float32: measured from the cloud's middle
    radii: np.ndarray  # float32
    normals: np.ndarray  # (n, 3), int8: of NORMAL_LENGTH, or 0 where there is none

    def take(self, rows: slice) -> "Surfels":
        return Surfels(self.xyz[rows], self.radii[rows], self.normals[rows])


@inline
def _plane_of(near: np.ndarray, lane: int) -> tuple[Vector, bool]:
    """The normal of a point's neighbours, and whether they rather form a line."""
    x = y = z = xx = yy = zz = xy = xz = yz = 0.0
    for k in range(NEAREST):
        a, b, c = (
            near[(X + k) * LANES + lane],
            near[(Y + k) * LANES + lane],
            near[(Z + k) * LANES + lane],
        )
        x, y, z = x + a, y + b, z + c
        xx, yy, zz, xy, xz, yz = (
            xx + a * a,
            yy + b * b,
            zz + c * c,
            xy + a * b,
            xz + a * c,
            yz + b * c,
        )
    xx, yy, zz = xx - x * x / NEAREST, yy - y * y / NEAREST, zz - z * z / NEAREST
    xy, xz, yz = xy - x * y / NEAREST, xz - x * z / NEAREST, yz - y * z / NEAREST
    squares = xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)
    return normal_of(xx, yy, zz, xy, xz, yz), squares > _LINE * (xx + yy + zz) ** 2


@kernel
def _fit_discs(tree: KeptTree, xyz: np.ndarray, radii: np.ndarray, normals: np.ndarray) -> None:
    """Fill `radii` (n,) and `normals` (n, 3) for the points `xyz` (n, 3), which the tree holds."""
    near = local_lanes(NEIGHBOUR_ROWS)
    for leaf in range((len(xyz) + LANES - 1) // LANES):
        wanted = lanes_of_leaf(xyz, leaf)
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, EXACT, near)
            wanted &= ~found
            while found:
                lane = lowest_bit(found)
                found &= found - 1
                point, (normal, is_line) = leaf * LANES + lane, _plane_of(as_floats(near), lane)
                farthest = math.sqrt(as_floats(near)[UNIT_SQUARED * LANES + lane])
                radii[point] = farthest * (_ON_A_LINE if is_line else _ON_A_SURFACE)
                for axis in range(3):
                    normals[point, axis] = 0 if is_line else round(normal[axis] * NORMAL_LENGTH)


def surfels_of(xyz: np.ndarray) -> tuple[Surfels, np.ndarray]:
    """The surfels of the points `xyz` (3, n), which are float32; and the index of each."""
    order = kd_order(xyz).astype(np.uint32)
    count = len(order)
    surfels = Surfels(
        np.empty((count, 3), np.float32), np.empty(count, np.float32), np.empty((count, 3), np.int8)
    )

    def fit(at: slice) -> None:
        own = surfels.take(at)
        own.xyz[:] = xyz[:, order[at]].T
        block = own.xyz.astype(np.float64)
        _fit_discs(TreeBuilder(block).tree_of(np.arange(len(block))), block, own.radii, own.normals)
        leaves = own.radii[: len(block) // LANES * LANES].reshape(-1, LANES)
        np.minimum(leaves, _LONE * np.sort(leaves)[:, LANES // 2, None], out=leaves)

    in_parallel(fit, chunks(count, _BLOCK_POINTS))
    return surfels, order
