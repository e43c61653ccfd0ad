"""Fit a curved patch around each leaf of points, by weighted least squares.

A patch is a quadric height field over the plane of the points in the eight nearest leaves, which
count less the farther they are from the leaf's centre. It also records how its points scatter about
it, from which `noise.py` judges whether that is noise. The fitting kernels hold sixteen patches at
once, one in each lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, kernel, uint64
from pdal_optd.kernels.kept_tree import NEAREST, KeptTree, TreeBuilder
from pdal_optd.kernels.lanes import (
    LANES,
    Lanes,
    as_floats,
    as_labels,
    lanes,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    where,
)
from pdal_optd.kernels.neighbours import (
    EXACT,
    LABELS,
    NEIGHBOUR_ROWS,
    UNIT_SQUARED,
    find_neighbours,
    lanes_of_leaf,
)
from pdal_optd.kernels.threads import chunks, in_parallel

PATCH_POINTS = NEAREST * LANES

# The columns of a fit. Its lengths are in the patch's radius, and start at its leaf's centre.
U, V, NORMAL = 0, 3, 6  # the patch's three axes, with three columns each
QUADRIC = 9  # six factors, for 1, u, v, u², uv and v²
RADIUS = 15  # in the cloud's unit: the distance to the farthest of the leaves' centres
VARIANCE = 16  # of the points' heights over the quadric, which are called residuals
THICKNESS = 17  # that variance over the one along the patch's shorter side; infinite without a fit
KURTOSIS = 18  # of the residuals: 3 for normal noise, more where a few points stand out
CORRELATION = 19  # between a point's residual and its nearest neighbour's: 0 for noise
_COLUMNS = 20

_TERMS = 6
_WITH_HEIGHT = _TERMS + 1  # the height follows the terms in the normal equations
_EQUATION_ROWS = _WITH_HEIGHT**2
_POINT_ROWS = 4 * PATCH_POINTS  # each point has three coordinates and a weight
_LEAST_POINTS = 16  # by their weights; six terms fit fewer too well to tell anything
_LEAST_WIDTH_SQUARED = 0.003  # a narrower patch is a line, such as a wire, and has no normal
_CHANCE_CURVATURE = 9.0  # three times what noise alone lets the three curved terms explain
_LEAST_VARIANCE = 1e-8  # float32 cannot tell less
_TINY = 1e-12
_GROUPS_PER_TASK = 1 << 7


class Patches(NamedTuple):
    """Each array has a row per leaf."""

    centres: np.ndarray  # (leaves, 3), of the points' type
    around: np.ndarray  # (leaves, 8) int32: the nearest leaves, of which the first is itself
    fits: np.ndarray  # (leaves, 20) float32, with the columns above


@inline
def along(fit: Any, axis: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The coordinate on the fit's axis U, V or NORMAL."""
    return x * fit[axis] + y * fit[axis + 1] + z * fit[axis + 2]


@inline
def height_at(fit: Any, u: Lanes, v: Lanes) -> Lanes:
    with_u = (u * fit[QUADRIC + 3] + v * fit[QUADRIC + 4] + fit[QUADRIC + 1]) * u
    return with_u + (v * fit[QUADRIC + 5] + fit[QUADRIC + 2]) * v + fit[QUADRIC]


@inline
def _normalised(x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    per_length = 1 / sqrt(x * x + y * y + z * z + 1e-30)
    return x * per_length, y * per_length, z * per_length


@helper
def _fit_axes(points: Any, fit: Any) -> Lanes:
    """Find the points' plane, and turn their X, Y and Z into u, v and a height over it.

    Returns their variance along the plane's shorter side.
    """
    total = sx = sy = sz = xx = yy = zz = xy = xz = yz = lanes(0)
    for n in range(0, _POINT_ROWS, 4):
        x, y, z, weight = points[n], points[n + 1], points[n + 2], points[n + 3]
        wx, wy, wz = weight * x, weight * y, weight * z
        total, sx, sy, sz = total + weight, sx + wx, sy + wy, sz + wz
        xx, yy, zz = xx + wx * x, yy + wy * y, zz + wz * z
        xy, xz, yz = xy + wx * y, xz + wx * z, yz + wy * z
    share = 1 / (total + _TINY)
    x, y, z = sx * share, sy * share, sz * share
    xx, yy, zz = xx * share - x * x, yy * share - y * y, zz * share - z * z
    xy, xz, yz = xy * share - x * y, xz * share - x * z, yz * share - y * z

    # The normal is the main direction of the covariance's adjugate, the symmetric matrix a to f.
    # Squaring that a few times leaves only this direction, in each of its columns.
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    trace, minors = xx + yy + zz, a + b + c
    for _ in range(4):
        scale = 1 / (a + b + c + _TINY)
        a, b, c, d, e, f = a * scale, b * scale, c * scale, d * scale, e * scale, f * scale
        diagonal = a * a + d * d + e * e, d * d + b * b + f * f, e * e + f * f + c * c
        d, e, f = (a + b) * d + e * f, (a + c) * e + d * f, (b + c) * f + d * e
        a, b, c = diagonal
    x, y, z = where(a > b, a, d), where(a > b, d, b), where(a > b, e, f)
    last = c > maximum(a, b)
    nx, ny, nz = _normalised(where(last, e, x), where(last, f, y), where(last, c, z))
    near_x = nx * nx > 0.5
    ux, uy, uz = _normalised(where(near_x, nz, 0), where(near_x, 0, nz), 0 - where(near_x, nx, ny))
    fit[U], fit[U + 1], fit[U + 2] = ux, uy, uz
    fit[V], fit[V + 1], fit[V + 2] = ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux
    fit[NORMAL], fit[NORMAL + 1], fit[NORMAL + 2] = nx, ny, nz
    for n in range(0, _POINT_ROWS, 4):
        x, y, z = points[n], points[n + 1], points[n + 2]
        points[n], points[n + 1] = along(fit, U, x, y, z), along(fit, V, x, y, z)
        points[n + 2] = along(fit, NORMAL, x, y, z)

    # With the least eigenvalue known, the other two are the roots of a quadratic equation.
    mixed = xy * nx * ny + (xz * nx + yz * ny) * nz
    least = xx * nx * nx + yy * ny * ny + zz * nz * nz + mixed * 2
    half = (trace - least) * 0.5
    return half - sqrt(maximum(half * half - (minors - least * (trace - least)), 0))


@helper
def _fit_quadric(points: Any, fit: Any) -> Lanes:
    """Fill in the quadric and the variance. Returns how many points of equal weight it rests on."""
    size = _WITH_HEIGHT
    sums, terms = local_lanes(_EQUATION_ROWS), local_lanes(_WITH_HEIGHT)
    for n in range(_EQUATION_ROWS):
        sums[n] = lanes(0)
    squared_weights = lanes(0)
    for n in range(0, _POINT_ROWS, 4):
        u, v, weight = points[n], points[n + 1], points[n + 3]
        terms[0], terms[1], terms[2] = lanes(1), u, v
        terms[3], terms[4], terms[5], terms[6] = u * u, u * v, v * v, points[n + 2]
        squared_weights = squared_weights + weight * weight
        for i in range(size):
            for j in range(size):
                if j >= i:
                    sums[i * size + j] = sums[i * size + j] + terms[i] * weight * terms[j]
    total = sums[0] + _TINY
    count = total * total / (squared_weights + _TINY)

    # Gaussian elimination leaves the sum of the squared residuals in the last place.
    by_curvature = lanes(0)  # how much the three curved terms take off that sum
    for i in range(_TERMS):
        per_pivot = 1 / (maximum(sums[i * size + i], 0) + total * 1e-6)
        if i >= 3:
            explained = sums[i * size + _TERMS]
            by_curvature = by_curvature + explained * explained * per_pivot
        for j in range(i + 1, size):
            factor = sums[i * size + j] * per_pivot
            for k in range(j, size):
                sums[j * size + k] = sums[j * size + k] - factor * sums[i * size + k]
        sums[i * size + i] = per_pivot
    # The fit itself has taken up the scatter of about four points.
    variance = maximum(sums[_EQUATION_ROWS - 1], 0) / total * count / maximum(count - 4, 1)
    fit[VARIANCE] = variance + _LEAST_VARIANCE

    # Curvature that noise could explain is shrunk away, so that a plane's patch stays a plane
    # and can be trusted a little beyond its points.
    by_chance = variance * total / count * _CHANCE_CURVATURE
    curved = maximum(1 - by_chance / (by_curvature + 1e-30), 0)
    for i in range(_TERMS - 1, -1, -1):
        rest = sums[i * size + _TERMS] * (curved if i >= 3 else lanes(1))
        for j in range(i + 1, _TERMS):
            rest = rest - sums[i * size + j] * fit[QUADRIC + j]
        fit[QUADRIC + i] = rest * sums[i * size + i]
    return count


@helper
def _describe_residuals(points: Any, fit: Any) -> None:
    """Fill in the kurtosis and the correlation. The points' heights become their residuals."""
    total = second = fourth = lanes(0)
    for n in range(0, _POINT_ROWS, 4):
        weight = points[n + 3]
        residual = where(weight > 0, points[n + 2] - height_at(fit, points[n], points[n + 1]), 0)
        points[n + 2], square = residual, residual * residual + _LEAST_VARIANCE
        total, second = total + weight, second + weight * square
        fourth = fourth + weight * square * square
    fit[KURTOSIS] = fourth * total / (second * second + 1e-30)

    squares = products = lanes(0)
    for n in range(0, 4 * LANES, 4):  # the patch's own leaf comes first
        least, beside = lanes(math.inf), lanes(0)
        for other in range(0, 4 * LANES, 4):
            u, v = points[other] - points[n], points[other + 1] - points[n + 1]
            apart = where(u * u + v * v > 0, u * u + v * v, math.inf)
            least, beside = minimum(apart, least), where(apart < least, points[other + 2], beside)
        squares = squares + points[n + 2] * points[n + 2] + beside * beside
        products = products + points[n + 2] * beside
    fit[CORRELATION] = products * 2 / (squares + 1e-30)


@inline
def _find_leaves_around(tree: KeptTree, patches: Patches, group: int, radii: Any) -> None:
    """For the sixteen leaves of a group, fill in `patches.around` and a lane of `radii` each."""
    near = local_lanes(NEIGHBOUR_ROWS)
    wanted, radii[0] = lanes_of_leaf(patches.centres, group), lanes(1)
    while wanted:
        found = find_neighbours(tree, patches.centres, group, wanted, EXACT, near)
        wanted &= ~found
        while found:
            lane = lowest_bit(found)
            found &= found - 1
            as_floats(radii)[lane] = as_floats(near)[UNIT_SQUARED * LANES + lane]
            for k in range(NEAREST):
                other = as_labels(near)[(LABELS + k) * LANES + lane]
                patches.around[group * LANES + lane, k] = other
    radii[0] = sqrt(maximum(radii[0], 1e-30))


@kernel
def _fit_patches(
    xyz: np.ndarray, step: int, tree: KeptTree, patches: Patches, start: int, stop: int
) -> None:
    """Fill `patches.around` and `patches.fits` for the groups of 16 leaves from `start` to `stop`.

    The leaves are those of every `step`-th row of `xyz`, and `tree` holds all of their centres.
    """
    centres, around, fits = patches
    fit, points, radii = local_lanes(_COLUMNS), local_lanes(_POINT_ROWS), local_lanes(1)
    floats, last_full_leaf = as_floats(points), (len(xyz) - 1) // step + 1 - LANES
    for group in range(start, stop):
        _find_leaves_around(tree, patches, group, radii)
        leaves = min(LANES, len(centres) - group * LANES)
        for lane in range(LANES):
            leaf = uint64(group * LANES + min(lane, leaves - 1))
            cx, cy, cz = centres[leaf, 0], centres[leaf, 1], centres[leaf, 2]
            for k in range(NEAREST):
                first = min(around[leaf, k] * LANES, last_full_leaf)
                for n in range(LANES):
                    row, place = uint64((first + n) * step), 4 * (k * LANES + n) * LANES + lane
                    floats[place] = xyz[row, 0] - cx
                    floats[place + LANES] = xyz[row, 1] - cy
                    floats[place + 2 * LANES] = xyz[row, 2] - cz
        per_radius = 1 / radii[0]
        for n in range(0, _POINT_ROWS, 4):
            x, y, z = points[n] * per_radius, points[n + 1] * per_radius, points[n + 2] * per_radius
            weight = maximum(1 - (x * x + y * y + z * z), 0)
            points[n], points[n + 1] = where(weight > 0, x, 0), where(weight > 0, y, 0)
            points[n + 2], points[n + 3] = where(weight > 0, z, 0), weight * weight

        width_squared = _fit_axes(points, fit)
        support = _fit_quadric(points, fit)
        _describe_residuals(points, fit)
        enough = minimum(support - _LEAST_POINTS, width_squared - _LEAST_WIDTH_SQUARED) > 0
        fit[THICKNESS] = where(enough, fit[VARIANCE] / width_squared, math.inf)
        fit[RADIUS] = radii[0]
        for lane in range(leaves):
            for column in range(_COLUMNS):
                fits[group * LANES + lane, column] = as_floats(fit)[column * LANES + lane]


@kernel
def _find_centres(xyz: np.ndarray, step: int, centres: np.ndarray) -> None:
    """Fill `centres` with the mean of each leaf of every `step`-th row of `xyz`."""
    for leaf in range(len(centres)):
        x = y = z = count = 0.0
        for row in range(leaf * LANES * step, min((leaf + 1) * LANES * step, len(xyz)), step):
            x, y, z, count = x + xyz[row, 0], y + xyz[row, 1], z + xyz[row, 2], count + 1
        centres[leaf, 0], centres[leaf, 1], centres[leaf, 2] = x / count, y / count, z / count


def fit_patches(xyz: np.ndarray, ground: int, step: int = 1) -> Patches:
    """For points in k-d order, shaped (n, 3), of which the first `ground` are a layer of their own.

    Every `step`-th point takes part, and those must be at least PATCH_POINTS. A `step` that is a
    power of two leaves them in k-d order, and four makes the patches twice as wide.
    """
    span = LANES * step
    leaves = -(-len(xyz) // span)
    patches = Patches(
        np.empty((leaves, 3), xyz.dtype),
        np.empty((leaves, NEAREST), np.int32),
        np.empty((leaves, _COLUMNS), np.float32),
    )
    in_parallel(
        lambda at: _find_centres(xyz[at.start * span :], step, patches.centres[at]),
        chunks(leaves, 1 << 14),
    )
    # The centres are in k-d order too, so they are searched like any kept points.
    tree = TreeBuilder(patches.centres, ground // span).tree_of(np.arange(leaves))
    in_parallel(
        lambda at: _fit_patches(xyz, step, tree, patches, at.start, at.stop),
        chunks(-(-leaves // LANES), _GROUPS_PER_TASK),
    )
    return patches
