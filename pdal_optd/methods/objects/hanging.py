"""Find thin, upright sheets with air beneath them: bundles of wires, and signs with no post.

Seen from above, each is one thin line. So is a wall, but that stands on something, or is far
denser. A line is fitted in plan around each voxel, and voxels whose lines agree are joined into
sheets.
"""

import math

import numpy as np

from pdal_optd.kernels.disjoint_sets import number_roots, unite
from pdal_optd.kernels.jit import inline, kernel
from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections
from pdal_optd.methods.objects.stacks import plan_size, plan_variances, ramp
from pdal_optd.methods.objects.voxels import COUNT, XX, XY, YY, X, Y

_MOST_NEIGHBOURS = 20  # of the 45 around a voxel; a sheet along the grid crosses 15
_LEAST_POINTS_AROUND = 4
_THICKEST = 0.25  # the points' standard deviation across the line, over that along it
_ALIGNED = math.cos(math.radians(20))
_FARTHEST_ASIDE = 0.3  # in voxels: how far apart two neighbours' lines may run
_BEST_SCORE = 0.35  # less than for poles, wires and signs, whose detection is surer
# Each pair is a ramp, from the value that scores 0 to the one that scores 1.
_POINTS = (8, 20)
_POINTS_PER_LENGTH = (20, 10)  # per voxel in plan
_SHARE_IN_THE_AIR = (0.5, 0.8)  # of the voxels along the sheet's lower edge
_LENGTH = (1.5, 3.0)  # in voxels
_THICKNESS = (0.2, 0.1)  # as a share of the length
_FREE, _ON_ITSELF, _ON_OTHERS = range(3)  # what lies under a voxel


@inline
def _fit_plan(moments: np.ndarray, near: np.ndarray, line: np.ndarray) -> bool:
    """Fit a line in plan to the points of the voxels `near`. Returns whether they are thin.

    If so, `line` gets the centre's X and Y, and a unit direction.
    """
    count = x = y = xx = yy = xy = 0.0
    for voxel in near:
        count, x, y = count + moments[voxel, COUNT], x + moments[voxel, X], y + moments[voxel, Y]
        xx, yy, xy = xx + moments[voxel, XX], yy + moments[voxel, YY], xy + moments[voxel, XY]
    x, y = x / count, y / count
    xx, yy, xy = xx / count - x * x, yy / count - y * y, xy / count - x * y
    mean, swing = (xx + yy) / 2, math.sqrt(((xx - yy) / 2) ** 2 + xy * xy)
    if count < _LEAST_POINTS_AROUND or mean - swing >= _THICKEST**2 * (mean + swing):
        return False
    a, b = (xx - mean + swing, xy) if xx >= yy else (xy, yy - mean + swing)
    length = math.sqrt(a * a + b * b)
    line[0], line[1], line[2], line[3] = x, y, a / length, b / length
    return True


@kernel
def _sheet_voxels(
    voxels: v.Voxels, tried: np.ndarray, walk: v.Walk, fitted: v.Lines, notes: np.ndarray
) -> int:
    """Fit a line around each `tried` voxel, and unite it with earlier ones in the same sheet.

    It fills `fitted`, and returns the number of lines. The first row of `notes` (2, tried) gets
    what lies under each line, and the second how many voxels lie around each tried one.
    """
    size, ids, moments, _ = voxels
    found, lines, parents, line_of = fitted
    near, footing, crowding, count = walk.near, notes[0], notes[1], 0
    for place, voxel in enumerate(tried):
        neighbours = crowding[place] = v.gather_neighbours(ids, voxel, _MOST_NEIGHBOURS, walk)
        if neighbours > _MOST_NEIGHBOURS or not _fit_plan(moments, near[:neighbours], lines[count]):
            continue
        found[count], parents[count], line_of[voxel] = voxel, count, count
        on_itself = on_others = False
        x, y, a, b = lines[count, 0], lines[count, 1], lines[count, 2], lines[count, 3]
        for n in range(neighbours):
            other = line_of[near[n]]
            joins = other >= 0 and abs(a * lines[other, 2] + b * lines[other, 3]) > _ALIGNED
            if joins:
                aside = (lines[other, 0] - x) * b - (lines[other, 1] - y) * a
                joins = abs(aside) < _FARTHEST_ASIDE * size
            if joins:
                unite(parents, count, other)
            if ids[near[n]] // v.LAYER < ids[voxel] // v.LAYER:
                on_itself, on_others = on_itself or joins, on_others or not joins
        footing[count] = _ON_ITSELF if on_itself else _ON_OTHERS if on_others else _FREE
        count += 1
    return count


def find_hanging(voxels: v.Voxels, tried: np.ndarray) -> tuple[Detections, np.ndarray]:
    """Score the `tried` voxels.

    It also returns how many voxels lie around each of them, so that `find_wires` can skip the
    crowded ones.
    """
    fitted = v.Lines.for_up_to(len(tried), len(voxels.ids))
    footing, crowding = notes = np.empty((2, len(tried)), np.int32)
    count = _sheet_voxels(voxels, tried, v.Walk.through(voxels.ids), fitted, notes)
    found, sheets, footing = fitted.voxels[:count], fitted.parents[:count], footing[:count]
    total = number_roots(sheets)
    moments = v.merge_moments(sheets, total, voxels.moments[found])
    length, thickness = plan_size(*plan_variances(moments))
    length = np.maximum(length / voxels.size, 1e-9)
    free, held = (np.bincount(sheets, footing == kind, total) for kind in (_FREE, _ON_OTHERS))
    score = _BEST_SCORE * ramp(moments[:, COUNT], *_POINTS)
    score *= ramp(moments[:, COUNT] / length, *_POINTS_PER_LENGTH)
    score *= ramp(free / np.maximum(free + held, 1), *_SHARE_IN_THE_AIR)
    score *= ramp(length, *_LENGTH)
    score *= ramp(thickness / voxels.size / length, *_THICKNESS)
    whole = np.zeros(len(voxels.ids))
    whole[found] = score[sheets]
    return Detections(whole), crowding
