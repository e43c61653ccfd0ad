"""Find wires: chains of voxels, off the ground, around each of which the points form one thin line.

The line is the main axis of those points' covariance. The longer a chain, the higher its score.
"""

import math

import numpy as np

from pdal_optd.kernels.disjoint_sets import number_roots, unite
from pdal_optd.kernels.jit import inline, kernel
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import CLAIMED_SCORE, Detections, rods_from
from pdal_optd.methods.objects.stacks import ramp
from pdal_optd.methods.objects.voxels import COUNT, XX, XY, XZ, YY, YZ, ZZ, X, Y, Z

MOST_NEIGHBOURS = 12  # a line crosses few of the 45 voxels around it
_THICKEST = 0.3  # the points' standard deviation across the line, over that along it
_ALIGNED = math.cos(math.radians(14))
_BEST_SCORE = 0.7  # when the budget is short, poles come first


@inline
def _fit_line(sums: np.ndarray, line: np.ndarray) -> bool:
    """Fit a line to the points whose moments are `sums`. Returns whether they are thin.

    If so, `line` gets the centre, a unit direction and the points' standard deviation across it.
    """
    count = sums[COUNT]
    x, y, z = sums[X] / count, sums[Y] / count, sums[Z] / count
    xx, yy, zz = sums[XX] / count - x * x, sums[YY] / count - y * y, sums[ZZ] / count - z * z
    xy, xz, yz = sums[XY] / count - x * y, sums[XZ] / count - x * z, sums[YZ] / count - y * z
    total, squares = xx + yy + zz, xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)
    # A thin line's covariance has one large eigenvalue, so that its squares nearly equal the
    # trace's.
    if squares * (1 + _THICKEST**2) ** 2 <= total * total:
        return False
    a, b, c = (xx, xy, xz) if xx >= max(yy, zz) else (xy, yy, yz) if yy >= zz else (xz, yz, zz)
    along = 0.0
    for _ in range(3):  # power iteration, which is quick on a line
        a, b, c = xx * a + xy * b + xz * c, xy * a + yy * b + yz * c, xz * a + yz * b + zz * c
        along = math.sqrt(a * a + b * b + c * c)
        a, b, c = a / along, b / along, c / along
    line[0], line[1], line[2], line[3], line[4], line[5] = x, y, z, a, b, c
    line[6] = math.sqrt(max(total - along, 0.0))
    return True


@kernel
def _linear_voxels(
    voxels: v.Voxels, tried: np.ndarray, walk: v.Walk, fitted: v.Lines, sums: np.ndarray
) -> int:
    """Fit a line around each `tried` voxel, and unite it with the earlier ones that it continues.

    It fills `fitted`, and returns the number of lines. `sums` (10,) is scratch space for moments.
    """
    size, ids, moments, _ = voxels
    found, lines, parents, line_of = fitted
    near, count = walk.near, 0
    for voxel in tried:
        neighbours = v.gather_neighbours(ids, voxel, MOST_NEIGHBOURS, walk)
        if not 2 <= neighbours <= MOST_NEIGHBOURS:
            continue
        for term in range(10):
            sums[term] = 0.0
            for n in range(neighbours):
                sums[term] += moments[near[n], term]
        if sums[COUNT] < 3 or not _fit_line(sums, lines[count]):
            continue
        found[count], parents[count], line_of[voxel] = voxel, count, count
        for n in range(neighbours):
            other, alignment, ahead, apart = line_of[near[n]], 0.0, 0.0, 0.0
            for axis in range(3 if other >= 0 else 0):
                offset = lines[count, axis] - lines[other, axis]
                alignment += lines[count, 3 + axis] * lines[other, 3 + axis]
                ahead, apart = ahead + offset * lines[count, 3 + axis], apart + offset * offset
            if abs(alignment) > _ALIGNED and apart - ahead * ahead < (0.25 * size) ** 2:
                unite(parents, count, other)
        count += 1
    return count


def find_wires(voxels: v.Voxels, tried: np.ndarray, spacing: float) -> Detections:
    """Score the `tried` voxels. Each voxel that is surely a wire's also gets a rod."""
    fitted = v.Lines.for_up_to(len(tried), len(voxels.ids))
    count = _linear_voxels(voxels, tried, v.Walk.through(voxels.ids), fitted, np.empty(10))
    found, lines, chains = fitted.voxels[:count], fitted.fits[:count], fitted.parents[:count]
    moments = v.moments_of_points(chains, number_roots(chains), lines[:, :3].T, np.zeros(count))
    variance = sum(v.covariance(moments, a, a, aa) for a, aa in ((X, XX), (Y, YY), (Z, ZZ)))
    length = np.sqrt(12 * np.maximum(variance, 0)) / voxels.size
    score = (_BEST_SCORE * ramp(length, 4, 14))[chains]

    whole = np.zeros(len(voxels.ids))
    whole[found] = score
    radius = np.minimum(2 * lines[:, 6] + spacing / 2, voxels.size / 2)
    rods = rods_from(lines[:, :3], lines[:, 3:6], 4 * voxels.size, radius, CLAIMED_SCORE * score)
    return Detections(whole, rods[score > 0.2])
