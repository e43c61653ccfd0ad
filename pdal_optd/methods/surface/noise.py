"""Take a scan's noise off a working copy of its points, and say how much each point had.

It is a moving least squares projection: a point moves onto a blend of the patches around it (see
`patches.py`). Smooth patches count far more than rough ones. Beside an edge, the patches that lie
wholly on the point's own face therefore decide, and the edge stays sharp.

Not all scatter about a patch is noise. It counts as noise where it is unrelated from one point to
the next, and where the patch is thin, or its scatter is bell-shaped, or all around it is flat too.
That leaves out foliage, and detail that is as fine as the spacing of the points.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, kernel, uint64
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import (
    LANES,
    Lanes,
    as_floats,
    lanes,
    local_lanes,
    maximum,
    minimum,
    sqrt,
)
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.surface.patches import (
    CORRELATION,
    KURTOSIS,
    NORMAL,
    PATCH_POINTS,
    RADIUS,
    THICKNESS,
    VARIANCE,
    Patches,
    U,
    V,
    along,
    fit_patches,
    height_at,
)

# Each pair is a soft limit: a value at the first number passes fully, and at the second not at all.
_FLAT = (0.1, 0.18)  # a patch's thickness
_THIN = (0.01, 0.02)
_NO_LONG_TAILS = (3.5, 4.5)  # the kurtosis
_NO_VERY_LONG_TAILS = (4.5, 6.5)  # the same, for wide patches, of which more take in an edge
_ONE_LAYER = (2.5, 2.1)  # the kurtosis too, which is low between two sheets
_UNRELATED = (0.1, 0.33)  # the correlation
_FLAT_ALL_AROUND = (1.0, 0.85)  # the share of flat patches
_MOSTLY_FLAT = (0.7, 0.4)  # the same
# A point's squared distance from the surface, in variances of the noise. Beyond it lies a detail.
_WITHIN_THE_NOISE = (12.0, 28.0)
# A patch with more than so many times the least variance around it holds shape, beside the noise.
_ROUGHEST_NOISE = 3.0

# Where noise is too thick for a patch to be flat, wider ones are fitted to one in so many points.
_WIDER_STEPS = (4, 16)
# That happens only where the scan is dense. Far from the scanner, wide patches span whole objects.
_SPARSE = 1.25  # a patch's radius, in usual radii
# And it is the scanner's doing, so it shows in much of the cloud. A few thick places are hedges.
_WIDESPREAD = (0.05, 0.15)  # wider patches begin to count, and count fully, at these shares
# Where a scan is sparse, whole objects can pass for noise. No scanner's noise grows that much.
_TOO_COARSE = (0.12, 0.24)  # its standard deviation, in usual radii
_REACH = 1.8  # in radii: so far from its centre, a patch has no more say
_AGREEMENT = 30.0  # in variances: a patch that misses a point by so much has hardly a say in it
_LEAVES_PER_TASK = 1 << 11


class NoiseStatistics(NamedTuple):
    """What the patches around each leaf show, as float32 arrays with a value per leaf."""

    flat_share: np.ndarray  # of those patches
    variance: np.ndarray  # the least of any flat one, in the cloud's unit; infinite if none is flat
    thickness: np.ndarray  # this and the rest are means, in which the smoothest count most
    kurtosis: np.ndarray
    correlation: np.ndarray


@inline
def _passes(value: float, limit: tuple[float, float]) -> float:
    return min(max((limit[1] - value) / (limit[1] - limit[0]), 0.0), 1.0)


@inline
def _variance(fit: np.ndarray) -> float:
    """In the cloud's unit."""
    return float(fit[VARIANCE]) * fit[RADIUS] * fit[RADIUS]


@kernel
def _gather_statistics(
    patches: Patches, start: int, stop: int, statistics: NoiseStatistics
) -> None:
    """Fill in the `statistics` for the leaves from `start` to `stop`."""
    for leaf in range(start, stop):
        least, flat = math.inf, 0.0
        for other in patches.around[leaf]:
            if patches.fits[other, THICKNESS] < _FLAT[1]:
                least = min(least, _variance(patches.fits[other]))
                flat += _passes(patches.fits[other, THICKNESS], _FLAT) / NEAREST
        total, thickness, kurtosis, correlation = 1e-30, 0.0, 0.0, 0.0
        for other in patches.around[leaf]:
            fit = patches.fits[other]
            if fit[THICKNESS] < _FLAT[1]:
                influence = least / _variance(fit)
                total, thickness = total + influence, thickness + influence * fit[THICKNESS]
                kurtosis += influence * fit[KURTOSIS]
                correlation += influence * fit[CORRELATION]
        statistics.flat_share[leaf], statistics.variance[leaf] = flat, least
        statistics.thickness[leaf], statistics.kurtosis[leaf] = thickness / total, kurtosis / total
        statistics.correlation[leaf] = correlation / total


@inline
def _trust(around: np.ndarray, statistics: NoiseStatistics, is_wide: bool) -> float:
    """From 0 to 1, how sure it is that the scatter among the leaves `around` is noise."""
    count, flat_share, thickness, kurtosis, correlation = 1e-30, 0.0, 0.0, 0.0, 0.0
    for other in around:
        flat_share += statistics.flat_share[other] / NEAREST
        if statistics.flat_share[other]:
            count, thickness = count + 1, thickness + statistics.thickness[other]
            kurtosis += statistics.kurtosis[other]
            correlation += statistics.correlation[other]
    unrelated = _passes(correlation / count, _UNRELATED)
    one_layer = _passes(kurtosis / count, _ONE_LAYER)
    if is_wide:  # it could flatten whole objects, so it needs every sign of noise
        bell_shaped = one_layer * _passes(kurtosis / count, _NO_VERY_LONG_TAILS)
        return unrelated * bell_shaped * _passes(flat_share, _MOSTLY_FLAT)
    bell_shaped = one_layer * _passes(kurtosis / count, _NO_LONG_TAILS)
    flat_all_around = _passes(flat_share, _FLAT_ALL_AROUND)
    return unrelated * max(bell_shaped, flat_all_around, _passes(thickness / count, _THIN))


@kernel
def _judge(
    patches: Patches,
    statistics: NoiseStatistics,
    is_wide: bool,
    start: int,
    stop: int,
    trust: np.ndarray,
) -> None:
    """Fill in the `trust` of the patches from `start` to `stop`."""
    for leaf in range(start, stop):
        is_flat = statistics.flat_share[leaf] > 0
        trust[leaf] = _trust(patches.around[leaf], statistics, is_wide) if is_flat else 0


@inline
def _way_to_surface(
    patches: Patches, home: int, least_variance: float, points: Any
) -> tuple[Lanes, Lanes, Lanes]:
    """From `points`, measured from the centre of the patch `home`, to the patches around it.

    The way is shorter, or none, where few of those are flat or the point lies beyond their noise.
    """
    centres, around, fits = patches
    total = dx = dy = dz = variance = flat = nearness = lanes(0)
    for other in around[home]:
        fit = fits[other]
        x = (points[0] + (centres[home, 0] - centres[other, 0])) * (1 / fit[RADIUS])
        y = (points[1] + (centres[home, 1] - centres[other, 1])) * (1 / fit[RADIUS])
        z = (points[2] + (centres[home, 2] - centres[other, 2])) * (1 / fit[RADIUS])
        near = maximum(1 - (x * x + y * y + z * z) * _REACH**-2, 0)
        near = (near * near) * (near * near)
        nearness = nearness + near
        if not fit[THICKNESS] < _FLAT[1]:
            continue
        near = near * _passes(fit[THICKNESS], _FLAT)
        flat = flat + near
        off = height_at(fit, along(fit, U, x, y, z), along(fit, V, x, y, z))
        off = off - along(fit, NORMAL, x, y, z)
        agreement = 1 / (1 + off * off * (1 / (_AGREEMENT * fit[VARIANCE])))
        influence = agreement * (least_variance / _variance(fit))
        influence = maximum(influence * influence, 1e-8)  # less would underflow in float32
        weight = near * influence * influence
        total, variance = total + weight, variance + weight * _variance(fit)
        off = off * weight * fit[RADIUS]
        dx, dy, dz = dx + off * fit[NORMAL], dy + off * fit[NORMAL + 1], dz + off * fit[NORMAL + 2]
    share = 1 / (total + 1e-30)
    dx, dy, dz = dx * share, dy * share, dz * share
    variance = minimum(variance * share, _ROUGHEST_NOISE * least_variance)
    residual = (dx * dx + dy * dy + dz * dz) / (variance + 1e-30)
    fully, not_at_all = _WITHIN_THE_NOISE
    within = minimum(maximum((not_at_all - residual) * (1 / (not_at_all - fully)), 0), 1)
    pull = within * minimum(flat / (nearness + 1e-30) * 1.5, 1)  # two flat patches in three suffice
    return dx * pull, dy * pull, dz * pull


@kernel
def _project(
    xyz: np.ndarray,
    step: int,
    patches: Patches,
    variances: np.ndarray,
    leaves: tuple[int, int],
    shares: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Move the points of a range of `leaves` toward the `patches`, which are of every `step`-th.

    `variances` has the least one around each patch. A leaf's points go its share, in `shares`, of
    the way; `moved` grows by the distance that each point goes.
    """
    points, way = local_lanes(3), local_lanes(4)
    for leaf in range(leaves[0], leaves[1]):
        home, count = uint64(leaf // step), min(LANES, len(xyz) - leaf * LANES)
        share = shares[leaf]
        if not share:
            continue
        for lane in range(LANES):
            row = uint64(leaf * LANES + min(lane, count - 1))
            for axis in range(3):
                as_floats(points)[axis * LANES + lane] = (
                    xyz[row, axis] - patches.centres[home, axis]
                )
        dx, dy, dz = _way_to_surface(patches, home, variances[home], points)
        way[0], way[1], way[2] = dx * share, dy * share, dz * share
        way[3] = sqrt(dx * dx + dy * dy + dz * dz) * share
        for lane in range(count):
            row = uint64(leaf * LANES + lane)
            for axis in range(3):
                xyz[row, axis] += as_floats(way)[axis * LANES + lane]
            moved[row] += as_floats(way)[3 * LANES + lane]


def _examine(patches: Patches, is_wide: bool) -> tuple[NoiseStatistics, np.ndarray]:
    """Also returns the trust, from 0 to 1 per patch, that the scatter there is noise."""
    trust, *columns = np.empty((1 + len(NoiseStatistics._fields), len(patches.fits)), np.float32)
    statistics, tasks = NoiseStatistics(*columns), chunks(len(trust), 8 * _LEAVES_PER_TASK)
    in_parallel(lambda at: _gather_statistics(patches, at.start, at.stop, statistics), tasks)
    in_parallel(lambda at: _judge(patches, statistics, is_wide, at.start, at.stop, trust), tasks)
    return statistics, trust


def remove_noise(xyz: np.ndarray, ground: int, patches: Patches, usual_radius: float) -> np.ndarray:
    """Move `xyz`, to which the `patches` were fitted. Returns each point's squared way, in float32.

    The first `ground` points are a layer of their own, as in `fit_patches`.
    """
    leaves = np.arange(len(patches.fits), dtype=np.uint32)
    moved = np.zeros(len(xyz), np.float32)
    undecided = np.ones(len(leaves), np.float32)  # how much narrower patches leave to wider ones
    steps = [step for step in _WIDER_STEPS if len(xyz) >= step * PATCH_POINTS]
    # All are fitted before any point moves.
    by_step = {1: patches} | {step: fit_patches(xyz, ground, step) for step in steps}

    def project(step: int, its: Patches, variances: np.ndarray, shares: np.ndarray) -> None:
        in_parallel(
            lambda at: _project(xyz, step, its, variances, (at.start, at.stop), shares, moved),
            chunks(len(leaves), _LEAVES_PER_TASK),
        )

    for step, its in by_step.items():
        statistics, trust = _examine(its, is_wide=step > 1)
        shares = undecided * trust[leaves // step]
        if step == 1:
            shares *= np.interp(np.sqrt(statistics.variance) / usual_radius, _TOO_COARSE, (1, 0))
        else:
            shares *= np.float32(np.interp(shares.mean(dtype=float), _WIDESPREAD, (0, 1)))
        project(step, its, statistics.variance, shares)
        undecided *= np.minimum(2 * (1 - statistics.flat_share[leaves // step]), 1)
        undecided[patches.fits[:, RADIUS] > _SPARSE * usual_radius] = 0
    return np.square(moved, out=moved)
