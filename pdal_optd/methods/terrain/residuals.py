"""The points under the triangles that an edit replaces, and their errors before and after it.

They are copied side by side, as offsets from one corner, so that sixteen are judged at once.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, uint64
from pdal_optd.kernels.lanes import (
    LANES,
    Lanes,
    as_floats,
    bits_of,
    lanes,
    lanes_from,
    largest,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    where,
)
from pdal_optd.kernels.tin_edits import FIRST_POINT, MOST_TRIANGLES, Mesh

# The rows of `Under.points`. A point's CHANCE lies between 0 and 1, and is new in each sweep.
X, Y, Z, CHANCE, RESIDUAL, OWNER = range(6)
# The entries of `Under.sums`: the squared errors, and how far errors exceed the bound. The rest are
# the normal equations for moving the origin, the upper half of the matrix first.
SQUARES, EXCESS, XX, XY, XZ, YY, YZ, ZZ, XR, YR, ZR = range(11)
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


class Under(NamedTuple):
    """One thread's scratch space."""

    bound: float  # the largest error that is allowed
    seed: int
    sites: np.ndarray  # the first is the corner that is the origin
    points: np.ndarray  # (6, point), float32
    sums: np.ndarray
    # (triangle, 9), float32: the slopes along X and Y and the constant, for the weights of its
    # first two corners and for the height.
    planes: np.ndarray

    @staticmethod
    def empty(size: int, bound: float, seed: int) -> "Under":
        """Memory that is never written costs nothing, so there is space for every point."""
        points = np.empty((OWNER + 1, size + 2 * LANES), np.float32)
        planes = np.empty((MOST_TRIANGLES, 9), np.float32)
        return Under(bound, seed, np.empty(size + 1, np.int32), points, np.empty(ZR + 1), planes)


@inline
def _offset(sites: np.ndarray, site: int, origin: int) -> tuple[float, float, float]:
    x, y = sites[site, 0] - sites[origin, 0], sites[site, 1] - sites[origin, 1]
    return x, y, sites[site, 2] - sites[origin, 2]


@inline
def _planes(sites: np.ndarray, a: int, b: int, c: int, origin: int) -> tuple[float, ...]:
    """A row of `Under.planes`, for the triangle with these corners."""
    x, y, z = _offset(sites, c, origin)
    ax, ay, az = _offset(sites, a, c)
    bx, by, bz = _offset(sites, b, c)
    per_area = 1 / max(ax * by - ay * bx, 1.0)
    ux, uy, vx, vy = by * per_area, -bx * per_area, -ay * per_area, ax * per_area
    u, v = -ux * x - uy * y, -vx * x - vy * y
    return ux, uy, u, vx, vy, v, ux * az + vx * bz, uy * az + vy * bz, z + u * az + v * bz


@inline
def begin(under: Under, origin: int) -> int:
    """Start anew, with the `origin` as the one point. Returns that count."""
    under.sites[0] = origin
    for row in range(OWNER):
        under.points[row, 0] = 0
    for entry in range(len(under.sums)):
        under.sums[entry] = 0
    return 1


@helper
def gather(mesh: Mesh, under: Under, count: int, triangle: int, corner: int) -> int:
    """Add a triangle's points to the `count` that are there, and return how many those are now.

    The normal equations are right if the origin is this `corner` of every triangle so far. They
    follow from this: if that corner moves by d, then the height over a point in which it has the
    weight w changes by w (dz - slope · dxy).
    """
    sites, triangles, points, sums = mesh.sites, mesh.triangles, under.points, under.sums
    site, origin = int64(triangles[triangle, FIRST_POINT]), under.sites[0]
    if site < 0:
        return count
    a, b = triangles[triangle, corner], triangles[triangle, (corner + 1) % 3]
    plane = _planes(sites, a, b, triangles[triangle, (corner + 2) % 3], origin)
    ox, oy, oz = sites[origin, 0], sites[origin, 1], sites[origin, 2]
    squares = excess = weights = pull = 0.0
    while site >= 0:
        row, n = uint64(site), uint64(count)
        x, y, z = sites[row, 0] - ox, sites[row, 1] - oy, sites[row, 2] - oz
        residual = z - (plane[6] * x + plane[7] * y + plane[8])
        weight = plane[0] * x + plane[1] * y + plane[2]
        squares += residual * residual
        excess += max(abs(residual) - under.bound, 0.0)
        weights, pull = weights + weight * weight, pull + weight * residual
        mixed = (site + under.seed) * 0x61C8864680B583EB
        chance = ((mixed ^ mixed >> 32) * 0x2545F4914F6CDD1D >> 40 & 0xFFFFFF) * 2.0**-24
        under.sites[n], points[X, n], points[Y, n], points[Z, n] = site, x, y, z
        points[CHANCE, n], points[RESIDUAL, n] = chance, residual
        site, count = int64(mesh.following[row]), count + 1
    along_x, along_y = -plane[6], -plane[7]
    sums[SQUARES] += squares
    sums[EXCESS] += excess
    sums[XX] += weights * along_x * along_x
    sums[XY] += weights * along_x * along_y
    sums[XZ] += weights * along_x
    sums[YY] += weights * along_y * along_y
    sums[YZ] += weights * along_y
    sums[ZZ] += weights
    sums[XR] += pull * along_x
    sums[YR] += pull * along_y
    sums[ZR] += pull
    return count


@inline
def _row(under: Under, row: int, start: int) -> Lanes:
    return lanes_from(under.points, (row, start), 0.0)


@inline
def _numbers(start: int) -> Lanes:
    return lanes_from(_LANE_NUMBERS, (0,), 0.0) + start


@inline
def _total(values: Lanes) -> float:
    scratch, total = local_lanes(1), 0.0
    scratch[0] = values
    for lane in range(LANES):
        total += as_floats(scratch)[lane]
    return total


@helper
def best_place(under: Under, count: int, share: float) -> int:
    """The point to which the origin had best move, by the normal equations; 0 if there is none.

    Only those with a CHANCE over 1 - `share` compete.
    """
    sums, best, chosen = under.sums, lanes(-math.inf), lanes(0)
    for start in range(0, count, LANES):
        x, y, z = _row(under, X, start), _row(under, Y, start), _row(under, Z, start)
        gain = x * (2 * sums[XR] - x * sums[XX] - y * (2 * sums[XY]))
        gain = gain + y * (2 * sums[YR] - y * sums[YY] - z * (2 * sums[YZ]))
        gain = gain + z * (2 * sums[ZR] - z * sums[ZZ] - x * (2 * sums[XZ]))
        gain = where(_row(under, CHANCE, start) > 1 - share, gain, -math.inf)
        gain = where(_numbers(start) < count, gain, -math.inf)
        best, chosen = maximum(gain, best), where(gain > best, _numbers(start), chosen)
    scratch = local_lanes(1)
    scratch[0] = chosen
    behind_the_best = bits_of(best < largest(best))
    return int64(as_floats(scratch)[lowest_bit(~behind_the_best)])


@helper
def judge(mesh: Mesh, under: Under, count: int, made: np.ndarray) -> float:
    """By how much the triangles `made` change the `count` points' summed squared error.

    It is infinite if they leave them farther beyond the bound. Each point's OWNER becomes the
    triangle's place in `made`: that in which the least of its corners' weights is the largest.
    """
    planes, triangles, scratch = under.planes, mesh.triangles, local_lanes(1)
    for n, triangle in enumerate(made):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        for column, value in enumerate(_planes(mesh.sites, a, b, c, under.sites[0])):
            planes[n, column] = value
    squares = excess = lanes(0)
    for start in range(0, count, LANES):
        x, y = _row(under, X, start), _row(under, Y, start)
        deepest, height, owner = lanes(-math.inf), lanes(0), lanes(0)
        for n in range(uint64(len(made))):
            u = x * planes[n, 0] + y * planes[n, 1] + planes[n, 2]
            v = x * planes[n, 3] + y * planes[n, 4] + planes[n, 5]
            depth = minimum(minimum(u, v), 1 - u - v)
            is_deeper = depth > deepest
            height = where(is_deeper, x * planes[n, 6] + y * planes[n, 7] + planes[n, 8], height)
            deepest, owner = maximum(depth, deepest), where(is_deeper, n, owner)
        error = where(_numbers(start) < count, _row(under, Z, start) - height, 0)
        squares = squares + error * error
        excess = excess + maximum(maximum(error, 0 - error) - under.bound, 0)
        scratch[0] = owner
        for lane in range(uint64(LANES)):
            under.points[OWNER, uint64(start) + lane] = as_floats(scratch)[lane]
    if under.bound < math.inf and _total(excess) > under.sums[EXCESS]:
        return math.inf
    return _total(squares) - under.sums[SQUARES]
